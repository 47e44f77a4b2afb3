//! Calls from web pages.

use e2e::Version::V1;
use reqwest::Method;

use crate::shop_with;

const PAGE: &str = "https://app.example";
const ALLOWED: &str = "access-control-allow-origin";

#[tokio::test]
async fn only_a_listed_origin_is_let_in_and_cards_stay_open() {
    let (_agent, gateway, alice) = shop_with(|policy| policy.add("cors.origins", PAGE)).await;
    let asking = gateway
        .client()
        .header("access-control-request-method", "POST")
        .header("access-control-request-headers", "x-api-key");
    let preflight =
        async |origin, path| asking.header("origin", origin).request(Method::OPTIONS, path, "").await;
    let answer = preflight(PAGE, "/a2a/shop/message:send").await;
    assert_eq!((answer.status, answer.header(ALLOWED)), (204, Some(PAGE)));
    assert_eq!(answer.header("access-control-allow-headers"), Some("x-api-key"));
    assert_eq!(
        preflight("https://other.example", "/").await.refused(403, "origin_forbidden").header(ALLOWED),
        None
    );
    assert_eq!(
        preflight("https://other.example", "/.well-known/agent-card.json").await.header(ALLOWED),
        Some("*")
    );

    let (page, stranger) = (alice.header("origin", PAGE), gateway.client().header("origin", PAGE));
    assert_eq!(page.stream("/", &V1.stream("m1")).await.header(ALLOWED), Some(PAGE));
    for answer in [
        page.call("/", &V1.send("m2")).await,
        stranger.call("/", &V1.send("m2")).await,
        page.get("/.well-known/agent-card.json").await,
    ] {
        assert_eq!(Vec::from_iter(answer.headers.get_all(ALLOWED)), [PAGE]);
    }
    assert_eq!(
        alice.header("origin", "https://other.example").call("/", &V1.send("m2")).await.ok().header(ALLOWED),
        None
    );
}
