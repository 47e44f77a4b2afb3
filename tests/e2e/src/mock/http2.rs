//! An HTTP/2 server that records its requests and answers each by a script, frame by frame.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use h2::RecvStream;
use h2::server::SendResponse;
use hyper::{HeaderMap, Request, Response};
use parking_lot::Mutex;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use super::{Gate, Received};

type Fields = Vec<(&'static str, String)>;

pub enum Step {
    Head(u16, Fields),
    /// As the first step: a 200 that does not wait for the request's body.
    EarlyHead,
    /// A head that ends the stream.
    OnlyHead(u16, Fields),
    Data(Bytes),
    Trailers(Fields),
    End,
    Reset(h2::Reason),
    /// Sends GOAWAY with this last stream id, and closes the connection.
    GoAway(u32),
    HangUp,
    Wait(oneshot::Receiver<()>),
}

impl Step {
    pub fn gate() -> (Gate, Self) {
        let (open, opened) = oneshot::channel();
        (Gate(open), Self::Wait(opened))
    }
}

pub struct Http2Server {
    pub address: SocketAddr,
    service: Arc<Service>,
    _acceptor: JoinSet<()>,
}

type Handler = dyn Fn(&Received) -> Vec<Step> + Send + Sync;

struct Service {
    usual: Box<Handler>,
    scripts: Mutex<VecDeque<Vec<Step>>>,
    received: Mutex<Vec<Received>>,
}

impl Http2Server {
    /// With `tls` it offers only `h2`. `usual` answers when no script is queued.
    pub async fn start(
        tls: Option<Arc<ServerConfig>>,
        usual: impl Fn(&Received) -> Vec<Step> + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let service = Arc::new(Service {
            usual: Box::new(usual),
            scripts: Mutex::default(),
            received: Mutex::default(),
        });
        let tls = tls.map(|config| {
            let mut config = Arc::unwrap_or_clone(config);
            config.alpn_protocols = vec![b"h2".to_vec()];
            TlsAcceptor::from(Arc::new(config))
        });
        let (address, mut acceptor) = (listener.local_addr().unwrap(), JoinSet::new());
        acceptor.spawn(service.clone().accept(listener, tls));
        Self { address, service, _acceptor: acceptor }
    }

    pub fn script_next(&self, steps: impl IntoIterator<Item = Step>) {
        self.service.scripts.lock().push_back(steps.into_iter().collect());
    }

    /// Each `path` is a whole URL.
    pub fn received(&self) -> Vec<Received> {
        self.service.received.lock().clone()
    }

    #[track_caller]
    pub fn last(&self) -> Received {
        self.received().pop().expect("no request has come")
    }

    #[track_caller]
    pub fn assert_calls(&self, count: usize) {
        assert_eq!(self.received().len(), count, "requests that reached {}", self.address);
    }
}

impl Service {
    async fn accept(self: Arc<Self>, listener: TcpListener, tls: Option<TlsAcceptor>) {
        let mut connections = JoinSet::new();
        while let Ok((socket, peer)) = listener.accept().await {
            _ = socket.set_nodelay(true);
            let (service, tls) = (self.clone(), tls.clone());
            connections.spawn(async move {
                let Some(tls) = tls else { return service.serve(socket, peer).await };
                match tls.accept(socket).await {
                    Ok(socket) => service.serve(socket, peer).await,
                    Err(_) => None,
                }
            });
        }
    }

    async fn serve(
        self: Arc<Self>,
        mut socket: impl AsyncRead + AsyncWrite + Unpin,
        peer: SocketAddr,
    ) -> Option<()> {
        let mut connection = h2::server::handshake(&mut socket).await.ok()?;
        let ((close, mut closing), mut streams) = (mpsc::unbounded_channel(), JoinSet::new());
        let last_words: Vec<u8> = loop {
            tokio::select! {
                accepted = connection.accept() => {
                    let (request, respond) = accepted?.ok()?;
                    streams.spawn(self.clone().answer(request, respond, peer, close.clone()));
                }
                words = closing.recv() => break words?,
            }
        };
        // h2 would choose a GOAWAY's last id by itself.
        drop(connection);
        socket.write_all(&last_words).await.ok()?;
        socket.shutdown().await.ok()?;
        // To close with unread bytes would reset the connection, and could lose what was written.
        tokio::io::copy(&mut socket, &mut tokio::io::sink()).await.ok().map(drop)
    }

    async fn answer(
        self: Arc<Self>,
        request: Request<RecvStream>,
        mut respond: SendResponse<Bytes>,
        peer: SocketAddr,
        close: mpsc::UnboundedSender<Vec<u8>>,
    ) -> Option<()> {
        let ((head, mut stream), mut body) = (request.into_parts(), Vec::new());
        let (script, mut out) = (self.scripts.lock().pop_front(), None);
        if let Some([Step::EarlyHead, ..]) = script.as_deref() {
            out = Some(respond.send_response(response(200, vec![]), false).ok()?);
        }
        while let Some(piece) = stream.data().await.transpose().ok()? {
            stream.flow_control().release_capacity(piece.len()).ok()?;
            body.extend_from_slice(&piece);
        }
        let received = Received {
            peer,
            method: head.method,
            path: head.uri.to_string(),
            headers: head.headers,
            body: body.into(),
        };
        let steps = script.unwrap_or_else(|| (self.usual)(&received));
        self.received.lock().push(received);

        for step in steps {
            match step {
                Step::Head(status, fields) => {
                    out = Some(respond.send_response(response(status, fields), false).ok()?)
                }
                Step::EarlyHead => {}
                Step::OnlyHead(status, fields) => _ = respond.send_response(response(status, fields), true),
                Step::Data(data) => out.as_mut()?.send_data(data, false).ok()?,
                Step::Trailers(fields) => out.as_mut()?.send_trailers(header_map(fields)).ok()?,
                Step::End => out.as_mut()?.send_data(Bytes::new(), true).ok()?,
                Step::Reset(reason) => respond.send_reset(reason),
                Step::Wait(gate) => _ = gate.await,
                Step::GoAway(_) | Step::HangUp => {
                    let go_away =
                        |last: u32| [&[0, 0, 8, 7, 0, 0, 0, 0, 0][..], &last.to_be_bytes(), &[0; 4]].concat();
                    close
                        .send(if let Step::GoAway(last) = step { go_away(last) } else { Vec::new() })
                        .ok()?;
                    // Dropped any sooner, the stream would be reset.
                    close.closed().await;
                }
            }
        }
        Some(())
    }
}

fn response(status: u16, fields: Fields) -> Response<()> {
    let mut response = Response::builder().status(status).body(()).unwrap();
    *response.headers_mut() = header_map(fields);
    response
}

fn header_map(fields: Fields) -> HeaderMap {
    fields.into_iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
}
