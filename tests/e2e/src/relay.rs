//! A piece of network that can reset its connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::JoinSet;

pub struct Relay {
    pub address: SocketAddr,
    reset: Arc<Notify>,
    _acceptor: JoinSet<()>,
}

impl Relay {
    pub async fn to(target: SocketAddr) -> io::Result<Self> {
        Self::between(([127, 0, 0, 1], 0).into(), target).await
    }

    /// Fails while another listens at `address`.
    pub async fn between(address: SocketAddr, target: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let (address, reset) = (listener.local_addr()?, Arc::new(Notify::new()));
        let (mut acceptor, shared) = (JoinSet::new(), reset.clone());
        acceptor.spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                tokio::spawn(carry(near, target, shared.clone()));
            }
        });
        Ok(Self { address, reset, _acceptor: acceptor })
    }

    /// Both ends of every open connection get a TCP reset, and bytes under way are lost.
    pub fn reset(&self) {
        self.reset.notify_waiters();
    }
}

async fn carry(mut near: TcpStream, target: SocketAddr, reset: Arc<Notify>) -> io::Result<()> {
    let reset = reset.notified();
    let mut far = TcpStream::connect(target).await?;
    near.set_nodelay(true)?;
    far.set_nodelay(true)?;
    tokio::select! {
        copied = copy_bidirectional(&mut near, &mut far) => if copied.is_ok() { return Ok(()) },
        () = reset => {}
    }
    near.set_zero_linger()?;
    far.set_zero_linger()
}
