use e2e::Signal;
use e2e::messages::{Health, Name};

use super::*;
use crate::shop;

const CHECK: &str = "/grpc.health.v1.Health/Check";
const WATCH: &str = "/grpc.health.v1.Health/Watch";

const SERVING: Health = Health { status: 1 };
const NOT_SERVING: Health = Health { status: 2 };
const SERVICE_UNKNOWN: Health = Health { status: 3 };

#[tokio::test]
async fn anyone_may_ask_about_the_server_or_an_a2a_service() {
    let (_agent, gateway, _) = shop().await;
    let probe = gateway.client().grpc();
    for name in ["", "lf.a2a.v1.A2AService", "a2a.v1.A2AService"] {
        assert_eq!(probe.call(CHECK, &Name { name: name.into() }).await.only::<Health>().await, SERVING);
    }
    let other = Name { name: "other".into() };
    probe.call(CHECK, &other).await.refused(NOT_FOUND, "not_found").await;
    assert_eq!(probe.call(WATCH, &other).await.next().await, Some(SERVICE_UNKNOWN));
}

#[tokio::test]
async fn a_watch_sees_the_shutdown_and_does_not_hold_it_up() {
    let (_agent, gateway, _) = shop().await;
    let mut watch = gateway.client().grpc().call(WATCH, &()).await;
    assert_eq!(watch.next().await, Some(SERVING));

    tokio::join!(gateway.stop(Signal::TERM), async {
        assert_eq!(watch.next().await, Some(NOT_SERVING));
        assert_eq!(watch.code().await, UNAVAILABLE);
    });
}
