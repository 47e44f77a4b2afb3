//! Accepts connections and deals them out to workers.
//!
//! Each worker is a thread with its own runtime and its own connections to agents, so a request never
//! changes threads.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{
    net::{TcpListener, TcpSocket},
    runtime::{self, Handle},
};

use super::connection;
use crate::{
    outbound,
    state::{Node, Role},
};

const BACKLOG: u32 = 4096;
/// JSON is read by recursion, on workers and on the threads that translate for them.
const STACK_SIZE: usize = 8 << 20;
/// Above tokio's default, since a request takes several turns for each wake-up: see `batching`.
const TASKS_BETWEEN_POLLS: u32 = 256;

pub struct Workers {
    runtimes: Vec<Handle>,
    next: AtomicUsize,
}

pub struct Listener {
    socket: TcpListener,
    pub url: String,
    role: Role,
}

impl Workers {
    pub fn start(count: usize) -> io::Result<Self> {
        let runtimes = (0..count).map(|number| {
            let runtime = runtime::Builder::new_current_thread()
                .event_interval(TASKS_BETWEEN_POLLS)
                .thread_stack_size(STACK_SIZE)
                .enable_all()
                .build()?;
            let handle = runtime.handle().clone();
            let thread = std::thread::Builder::new().name(format!("worker-{number}")).stack_size(STACK_SIZE);
            thread.spawn(move || runtime.block_on(outbound::tend_idle_connections()))?;
            Ok(handle)
        });
        Ok(Self { runtimes: runtimes.collect::<io::Result<_>>()?, next: AtomicUsize::new(0) })
    }

    fn next(&self) -> &Handle {
        &self.runtimes[self.next.fetch_add(1, Relaxed) % self.runtimes.len()]
    }
}

impl Listener {
    pub fn bind(address: SocketAddr, has_tls: bool, role: Role) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let socket = socket.listen(BACKLOG)?;
        Ok(Self { url: url(socket.local_addr()?, has_tls), socket, role })
    }

    pub async fn accept(self, node: &Arc<Node>, workers: &Workers) {
        loop {
            let accepted =
                self.socket.accept().await.and_then(|(stream, from)| Ok((stream.into_std()?, from)));
            let (stream, from) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Out of descriptors, most likely: an immediate retry would spin.
                    tracing::warn!(%error, url = self.url, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let serve = connection::serve(node.clone(), stream, from.ip().to_canonical(), self.role);
            match self.role {
                Role::Gateway(_) => workers.next().spawn(serve),
                Role::Admin => tokio::spawn(serve),
            };
        }
    }
}

fn url(address: SocketAddr, has_tls: bool) -> String {
    let scheme = if has_tls { "https" } else { "http" };
    match address.ip().is_unspecified() {
        true => format!("{scheme}://localhost:{}", address.port()),
        false => format!("{scheme}://{address}"),
    }
}
