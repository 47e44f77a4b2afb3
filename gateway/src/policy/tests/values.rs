use std::time::Duration;

use crate::policy::{HttpUrl, Rate, Size, Span, SpanOrOff};

#[test]
fn durations_are_read_as_people_write_them() {
    for (text, seconds) in [("30s", 30), ("5 min", 300), ("5m", 300), ("1h 30m", 5400), ("2 Days", 172_800)] {
        assert_eq!(text.parse(), Ok(Span::seconds(seconds)), "{text}");
    }
    for (text, fix) in [("30", "`30s`"), ("5M", "months"), ("-1s", "like"), ("99years", "too long")] {
        assert!(text.parse::<Span>().unwrap_err().contains(fix), "{text}");
    }
    assert_eq!("off".parse(), Ok(SpanOrOff(None)));
}

#[test]
fn sizes_are_decimal_or_binary() {
    for (text, bytes) in [("10MB", 10_000_000), ("10 MB", 10_000_000), ("10MiB", 10 << 20), ("512", 512)] {
        assert_eq!(text.parse(), Ok(Size(bytes)), "{text}");
    }
    for text in ["", "-1", "1,5MB", "MB", "99999999999999999999GB"] {
        assert!(text.parse::<Size>().is_err(), "{text}");
    }
}

#[test]
fn a_rate_has_a_count_and_a_period_above_zero() {
    for (text, count, seconds) in [("100/s", 100, 1), ("20 / min", 20, 60), ("5/10s", 5, 10)] {
        assert_eq!(text.parse(), Ok(Rate { count, period: Duration::from_secs(seconds) }));
    }
    for text in ["100", "0/s", "1/0s", "1/10", "1/", "4000000000/s"] {
        assert!(text.parse::<Rate>().is_err(), "{text}");
    }
}

#[test]
fn urls_are_http_and_ignore_a_trailing_slash() {
    let url = |text: &str| text.parse::<HttpUrl>();
    assert_eq!(url("http://a/rpc/").unwrap().as_str(), "http://a/rpc");
    assert_eq!(url("https://a/").unwrap(), url("https://a").unwrap());
    for text in ["a:80", "ftp://a", "http://u:hunter2@a", "http://a#b", "http://a, http://b"] {
        assert!(!url(text).unwrap_err().contains("hunter2"), "{text}");
    }
}
