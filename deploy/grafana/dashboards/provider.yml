apiVersion: 1
providers:
  - name: stream-fts
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
