"""What goes wrong between us and a cluster, in words that name the cause."""

from aiokafka import errors

from stream_fts.errors import UsageError

FAULTS = (errors.KafkaError, TimeoutError, ConnectionError)
"""What a broker that is down, slow, or has fenced us looks like."""
SEE_SETUP = "`stream-fts admin setup` prints all that is needed"


class RefusedError(UsageError):
    """The cluster answered, and will not have us as we are set up."""


def denied(operation: str, resource: str) -> RefusedError:
    return RefusedError(f"this account is denied {operation} on {resource}: {SEE_SETUP}")


def cause_of(fault: BaseException) -> BaseException:
    """aiokafka wraps some faults in a bare error of its own."""
    return fault.__cause__ if type(fault) is errors.KafkaError and fault.__cause__ else fault


def describe(fault: BaseException, operation: str = "Read") -> str:
    """`operation` is what was being done to a topic."""
    fault = cause_of(fault)
    subject = fault.args[0] if fault.args else ""
    named = ", ".join(sorted(subject)) if isinstance(subject, set) else str(subject)
    match fault:
        case TimeoutError() | errors.KafkaTimeoutError() | errors.RequestTimedOutError():
            return "the broker did not answer in time"
        case errors.TopicAuthorizationFailedError():
            return str(denied(operation, f"the topic {named}"))
        case errors.GroupAuthorizationFailedError():
            return str(denied("Read", f"the group {named}"))
        case errors.TransactionalIdAuthorizationFailed():
            return str(denied("Write", f"the transactional id {named}"))
        case errors.ClusterAuthorizationFailedError():
            return str(denied("Write", "every topic, so it cannot start a producer"))
    return str(fault) or type(fault).__name__


def is_refusal(fault: BaseException) -> bool:
    """Whether trying again with the same settings is pointless."""
    kind = type(cause_of(fault)).__name__
    return isinstance(fault, RefusedError) or "Authorization" in kind or kind == "InvalidSessionTimeoutError"
