//! Request lines.

use http::Method;
use percent_encoding::percent_decode_str;

use crate::wire::{
    Operation,
    path::{self, Binding, Endpoint},
};

/// Takes `METHOD target`. An agent that decodes a forwarded path before it routes finds the same route.
pub fn paths(bytes: &[u8]) {
    let Some((method, target, query)) = request_line(bytes) else { return };
    let Ok(parsed) = path::parse(&method, target, query) else { return };
    if !target.ends_with('/') {
        assert_eq!(path::parse(&method, &format!("{target}/"), query).unwrap(), parsed);
    }
    let (scope, endpoint) = parsed;
    let Endpoint::Call(Binding::Rest(route)) = endpoint else { return };
    if let path::Scope::Skill(_) = scope {
        assert_eq!(path::parse(&Method::POST, &scope.path(), None).unwrap().0, scope);
    }

    let forwarded = &route.resource.path;
    assert!(forwarded.bytes().all(|byte| byte.is_ascii_graphic()), "{forwarded}");
    let decoded = percent_decode_str(forwarded).decode_utf8().unwrap();
    assert!(!decoded.contains(['%', '\\', ';']) && !decoded.contains(char::is_control), "{decoded}");
    assert_eq!(decoded.matches('/').count(), forwarded.matches('/').count());
    assert!(!decoded.split('/').skip(1).any(|segment| matches!(segment, "" | "." | "..")), "{decoded}");

    let named = decoded.split('/').skip_while(|segment| *segment != "tasks").nth(1);
    let verb = match route.operation {
        Operation::Cancel => ":cancel",
        Operation::Subscribe => ":subscribe",
        _ => "",
    };
    assert_eq!(named.map(|segment| segment.strip_suffix(verb).unwrap()), route.task.as_deref());
    let task = route.task.unwrap_or_default().to_ascii_lowercase();
    assert!(!task.ends_with(":cancel") && !task.ends_with(":subscribe"), "{task}");
}

/// The method, the path and the query.
pub(super) fn request_line(bytes: &[u8]) -> Option<(Method, &str, Option<&str>)> {
    let (method, target) = str::from_utf8(bytes).ok()?.split_once(' ')?;
    let (path, query) = target.split_once('?').map_or((target, None), |(path, query)| (path, Some(query)));
    Some((method.parse().ok()?, path, query))
}
