//! The gateway's memory, as the kernel sees it and under a cap. RLIMIT_DATA needs no privilege, and Linux counts against it all private
//! writable memory, touched or not.
#![cfg(target_os = "linux")]

mod large_bodies;

use std::time::Duration;

use e2e::Version::V1;
use e2e::{Gateway, api_key, until};
use futures_util::future::join_all;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Barrier;

use crate::shop_with;

const CAP: u64 = 512 << 20;
const MEBIBYTE: usize = 1 << 20;

/// A figure from the kernel's account of the gateway, in bytes.
fn usage(gateway: &Gateway, name: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", gateway.process.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u64>().unwrap() << 10
}

#[tokio::test]
async fn huge_pages_wait_until_the_heap_has_grown() {
    let (_agent, gateway, alice) = shop_with(|policy| policy).await;
    let are_allowed = |process: &str| {
        let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
        status.contains("THP_enabled:\t1")
    };
    let gateway_id = gateway.process.id().to_string();
    assert!(!are_allowed(&gateway_id));

    let mut upload = gateway.raw().await;
    upload.head("/", &[&format!("Content-Length: {}", 16 * MEBIBYTE)]).await;
    upload.write(" ".repeat(15 * MEBIBYTE)).await;
    until("the setting that it inherited", async || are_allowed(&gateway_id) == are_allowed("self")).await;
    alice.call("/", &V1.send("m1")).await.result();
}

/// Sends 15 MiB in chunks, waits until all uploads are that far, and goes on past the limit of 16.
async fn upload(address: &str, together: &Barrier) -> String {
    let mut socket = TcpStream::connect(address).await.unwrap();
    let head = format!(
        "POST / HTTP/1.1\r\nHost: x\r\nX-API-Key: {}\r\nTransfer-Encoding: chunked\r\n\r\n",
        api_key("bob")
    );
    let chunk = format!("{MEBIBYTE:x}\r\n{}\r\n", " ".repeat(MEBIBYTE));
    let (mut reader, mut writer) = socket.split();
    let mut status = [0; 12];
    let mut answer = std::pin::pin!(reader.read_exact(&mut status));
    let mut send = async |text: &str, times| {
        for _ in 0..times {
            if writer.write_all(text.as_bytes()).await.is_err() {
                break;
            }
        }
    };
    send(&head, 1).await;
    let is_refused = tokio::select! { read = &mut answer => read.is_ok(), () = send(&chunk, 15) => false };
    together.wait().await;
    if !is_refused {
        tokio::join!(send(&chunk, 2), answer).1.unwrap();
    }
    String::from_utf8_lossy(&status[9..]).into_owned()
}

#[tokio::test]
async fn good_calls_are_answered_among_stalled_clients_and_oversize_uploads() {
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).unwrap();
    let (agent, gateway, alice) = shop_with(|policy| {
        policy.set("limits.header_timeout", "10m").set("limits.body_timeout", "10m").memory_cap(CAP)
    })
    .await;

    let mut stalled = Vec::new();
    for number in 0..1000 {
        let mut client = gateway.raw().await;
        match number % 2 {
            0 => client.write(format!("POST / HTTP/1.1\r\nX-Padding: {}", "x".repeat(30_000))).await,
            _ => {
                client.head("/", &["Content-Length: 16000000"]).await;
                client.write(" ".repeat(10_000)).await;
            }
        }
        stalled.push(client);
    }
    let (address, together) = (gateway.url().trim_start_matches("http://"), Barrier::new(100));
    let mut uploads = std::pin::pin!(join_all((0..100).map(|_| upload(address, &together))));
    let mut answered = 0;
    let calls = async {
        loop {
            alice.call("/", &V1.send(&format!("m{answered}"))).await.result();
            answered += 1;
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    let statuses = tokio::select! { statuses = &mut uploads => statuses, never = calls => never };

    assert!(statuses.iter().all(|status| status == "413" || status == "503"), "{statuses:?}");
    assert!(statuses.iter().any(|status| status == "413") && answered > 0, "{statuses:?}");
    gateway.caller("bob").call("/", &V1.send("after")).await.result();
    assert!(agent.calls().len() > answered);
    stalled[0].write("\r\nHost: x\r\nContent-Length: 0\r\n\r\n").await;
    stalled[0].answer().await.refused(401, "missing_credentials");

    let peak = usage(&gateway, "VmHWM");
    println!("peak resident memory {} MiB, {answered} calls answered meanwhile", peak >> 20);
    assert!(peak < CAP && usage(&gateway, "VmData") <= CAP);
}
