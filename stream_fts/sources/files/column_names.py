"""The names that tables give to each role, as `split.grid.plain` spells them."""

COLUMN_NAMES = {
    "time": "datetime timestamp ts matchtime tradetime time 成交時間 日期時間 時間 成交时间 时间 "
    "timeutc timestamputc datetimeutc utctime gmttime localtime epoch unixtime unix opentime "
    "tsevent updatetime ntimehms ticktime transacttime tradetimestamp",
    "milliseconds": "updatemillisec millisec millisecond milliseconds msec 毫秒 最后修改毫秒",
    "microseconds": "ntimemillismicros microsec microsecond microseconds",
    "date": "actionday 业务日期 date tradedate tradingdate tradingday businessdate "
    "交易日 成交日期 交易日期 日期 年月日 day year 年份 年度 年 mdate ndate 資料日期",
    "price": "price tradeprice lastprice dealprice 成交價格 成交價 價格 成交价格 成交价 价格 close closeprice "
    "closingprice closelast last 收盤價 收盤指數 收盤 收盘价 收盘 mid midprice adjclose 指數 "
    "latesttradeprice nclose closed 最新价 最新價 成交 tradedprice matchprice ltp",
    "bid": "bid bidprice bestbid bidprice1 bid1 nbid 買價 買進價 買進 买价 "
    "bids0price bid0price bidprice0 bidpx bidpx00 bidprice01 bestbidprice 委買價 买一价",
    "ask": "ask askprice bestask askprice1 ask1 nask offer 賣價 賣出價 賣出 卖价 ofr offerprice "
    "asks0price ask0price askprice0 askpx askpx00 askprice01 bestaskprice bestoffer 委賣價 卖一价",
    "bid_size": "bidsize bidvolume bidqty bidvol bidamount bidvolume1 買量 委買量 bidsiz bidsz00 bids0amount bids0size",
    "ask_size": "asksize askvolume askqty askvol askamount askvolume1 賣量 委賣量 ofrsiz offersize asksz00 "
    "asks0amount asks0size",
    "volume": "volume size qty quantity vol 成交數量 成交量 單量 數量 成交股數 数量 totalvolume amount "
    "tradingvolume tradevolume tradingshares 成交張數 成交仟股 nqty",
    "symbol": "symbol ticker code futuresid stockid prod product productid productcode contract instrument "
    "pair sym 商品代號 商品代碼 契約 證券代號 股票代號 代號 代碼 商品 代码 股票代碼 證券名稱 股票名稱 "
    "證券代碼 公司代碼 公司代號 證券碼 期貨代碼 coid stockno stockcode securitiescompanycode instrumentid securityid "
    "合约代码 证券代码 股票代码 tscode name 簡稱 名稱",
    "month": "到期月份 交割年月 contractdate contractmonth deliverymonth expirymonth expiry expiration",
    "trial": "simtrade istrial nsimulate simulate 試撮 試撮註記 試算揭示",
    "odd_lot": "intradayodd oddlot isoddlot",
    "cancelled": "cancelled canceled iscancelled iscanceled cancelflag busted isbusted",
}
"""Names for each role, in order of preference."""
