//! The path and query at which a replica takes a call.

use url::Url;

use crate::wire::card::Interface;

/// The card gives the path, unless the endpoint's says as much. The endpoint's query always stays.
/// `below` is empty, or a route with its own query.
pub fn write_target(endpoint: &Url, interface: Option<&Interface>, below: &str, out: &mut Vec<u8>) {
    let own = endpoint.path();
    let listed = interface.map_or("/", |interface| &interface.path);
    if own == "/" && below.is_empty() && endpoint.query().is_none() {
        return out.extend_from_slice(listed.as_bytes());
    }
    let ((listed, listed_query), (below, below_query)) = (split(listed), split(below));
    let is_in_own =
        own.len() >= listed.len() && own.trim_end_matches('/').ends_with(listed.trim_end_matches('/'));
    let (prefix, base) = match interface {
        _ if listed == "/" => ("", own),
        Some(interface) if interface.is_below_endpoint => (own.trim_end_matches('/'), listed),
        _ => ("", if is_in_own { own } else { listed }),
    };
    let base = if below.is_empty() { base } else { base.trim_end_matches('/') };
    [prefix, base, below].into_iter().for_each(|piece| out.extend_from_slice(piece.as_bytes()));

    let own_pairs = || pairs(endpoint.query().unwrap_or_default());
    let is_new = |pair: &&str| !own_pairs().any(|own| own.split('=').next() == pair.split('=').next());
    for (index, pair) in
        own_pairs().chain(pairs(listed_query).filter(is_new)).chain(pairs(below_query)).enumerate()
    {
        out.push(if index == 0 { b'?' } else { b'&' });
        out.extend_from_slice(pair.as_bytes());
    }
}

fn split(target: &str) -> (&str, &str) {
    target.split_once('?').unwrap_or((target, ""))
}

fn pairs(query: &str) -> impl Iterator<Item = &str> {
    query.split('&').filter(|pair| !pair.is_empty())
}

#[test]
fn what_the_operator_wrote_is_kept() {
    for (own, listed, below, expected) in [
        ("/?key=k", "/rpc?v=1&key=theirs", "", "/rpc?key=k&v=1"),
        ("/shop/?key=k", "/", "/tasks/t?historyLength=1", "/shop/tasks/t?key=k&historyLength=1"),
        ("/shop/a2a", "/a2a", "", "/shop/a2a"),
        ("/a2a/", "/a2a", "", "/a2a/"),
        ("/shop", "/shop/rpc", "", "/shop/rpc"),
        ("/", "/rest/", "/message:send", "/rest/message:send"),
    ] {
        let (interface, mut out) = (Interface::new(crate::wire::Dialect::Rpc1, listed), Vec::new());
        write_target(&format!("http://a{own}").parse().unwrap(), Some(&interface), below, &mut out);
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}
