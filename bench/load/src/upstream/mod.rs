//! An A2A agent that completes every message at once as a new task, and remembers nothing.

mod answer;

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use tokio::net::{TcpSocket, TcpStream};

use crate::http::Connection;
use answer::{Call, Kind, Task};

/// nginx reads `x-accel-buffering`, and so buffers plain answers but not streams.
const STREAM_HEAD: &[u8] =
    b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ncache-control: no-cache\r\n\
    x-accel-buffering: no\r\ntransfer-encoding: chunked\r\n\r\n";

static MESSAGES: AtomicU64 = AtomicU64::new(0);
static SPAN_BYTES: AtomicU64 = AtomicU64::new(0);

pub async fn run() -> Result<()> {
    let socket = TcpSocket::new_v4()?;
    socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
    let listener = socket.listen(8192)?;
    let address = listener.local_addr()?;
    println!("{}", json!({"port": address.port()}));

    std::thread::spawn(|| {
        let failed = io::copy(&mut io::stdin(), &mut io::sink()).is_err();
        std::process::exit(failed.into());
    });
    loop {
        let (stream, _) = listener.accept().await?;
        tokio::spawn(async move {
            if let Err(error) = serve(stream, address).await {
                eprintln!("{error:#}");
            }
        });
    }
}

async fn serve(stream: TcpStream, address: SocketAddr) -> Result<()> {
    stream.set_nodelay(true)?;
    let mut connection = Connection::new(stream);
    let (mut path, mut body, mut out) = (String::new(), Vec::new(), Vec::new());

    while let Some(framing) = connection.request_head(&mut path).await? {
        let request = connection.body(framing).await?;
        body.clear();
        let mut status = "200 OK";

        if path == "/v1/traces" {
            SPAN_BYTES.fetch_add(request.len() as u64, Relaxed);
        } else if path == "/counts" {
            let counts = json!({"messages": MESSAGES.load(Relaxed), "span_bytes": SPAN_BYTES.load(Relaxed)});
            write!(body, "{counts}")?;
        } else if let Some(card) = answer::card(address, &path) {
            write!(body, "{card}")?;
        } else if let Some(call) = Call::read(request) {
            MESSAGES.fetch_add(1, Relaxed);
            let task = Task::new(&call);
            match call.kind {
                Kind::Envelope => answer::envelope(&call, &mut body),
                Kind::Send { think_ms } => {
                    if think_ms > 0 {
                        tokio::time::sleep(Duration::from_millis(think_ms)).await;
                    }
                    task.completed(&mut body);
                }
                Kind::Stream { events } => {
                    stream_events(&mut connection, &task, events).await?;
                    continue;
                }
            }
        } else {
            status = "404 Not Found";
        }

        out.clear();
        let length = body.len();
        write!(
            out,
            "HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {length}\r\n\r\n"
        )?;
        out.extend_from_slice(&body);
        connection.write(&out).await?;
    }
    Ok(())
}

/// Writes each event by itself, as an agent would. With `events` 0 the stream stays open after the first.
async fn stream_events(connection: &mut Connection, task: &Task<'_>, events: u64) -> Result<()> {
    let mut out = STREAM_HEAD.to_vec();
    let mut event = Vec::new();
    for number in 1..=events.max(1) {
        event.clear();
        match number {
            1 => task.started(&mut event),
            _ if number == events => task.finished(&mut event),
            _ => task.progressed(&mut event),
        }
        write!(out, "{:x}\r\ndata: ", event.len() + "data: \n\n".len())?;
        out.extend_from_slice(&event);
        out.extend_from_slice(if number == events { b"\n\n\r\n0\r\n\r\n" } else { b"\n\n\r\n" });
        connection.write(&out).await?;
        out.clear();
        tokio::task::yield_now().await;
    }
    Ok(())
}
