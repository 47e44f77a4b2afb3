//! Which redirects are followed. An agent may move a path, but only the policy names a host.

use url::{Position, Url};

pub const MOST_REDIRECTS: usize = 5;

/// Where `location` leads from `asked`, if that is at the same origin. The error is for the operator.
pub fn follow(asked: &Url, location: &str) -> Result<Url, String> {
    let target = asked.join(location).map_err(|error| format!("it redirects to no URL ({error})"))?;
    // Behind a proxy that ends TLS, an agent takes its own scheme for http.
    let is_same_scheme = target.scheme() == asked.scheme() || target.scheme() == "http";
    if !is_same_scheme || (target.host(), target.port()) != (asked.host(), asked.port()) {
        let shown = format!("{}://{}", target.scheme(), &target[Position::BeforeHost..Position::AfterPath]);
        return Err(format!(
            "it redirects to {shown}, at another origin: put that in the policy if you trust it"
        ));
    }
    let mut next = asked.clone();
    next.set_path(target.path());
    // The query may hold the operator's key.
    next.set_query(target.query().or(asked.query()));
    Ok(next)
}

#[test]
fn only_the_path_can_move() {
    let from = |asked: &str, location| follow(&asked.parse().unwrap(), location).ok().map(String::from);
    assert_eq!(from("http://a:1/x?key=k", "/x/").as_deref(), Some("http://a:1/x/?key=k"));
    assert_eq!(from("https://a/x", "http://a/x/?b").as_deref(), Some("https://a/x/?b"));
    for elsewhere in ["http://a:2/x", "//b/x", "https://a:1/x", "file:///x", "http://[/"] {
        assert_eq!(from("http://a:1/x", elsewhere), None, "{elsewhere}");
    }
}
