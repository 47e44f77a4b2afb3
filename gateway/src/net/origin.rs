//! What a connection to an agent is made to.

use std::{
    hash::BuildHasher,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use rustls::ClientConfig;
use url::{Host, Position, Url};

use super::Egress;

pub struct Origin {
    pub host: String,
    pub port: u16,
    /// Those of one replica, in place of all that the name has.
    pub addresses: Vec<IpAddr>,
    pub egress: Egress,
    /// The name had several addresses of one family when it was last looked up.
    pub has_several_addresses: AtomicBool,
    /// The `Host` header.
    pub authority: String,
    pub tls: Option<Tls>,
    /// HTTP/2 is the only choice, with TLS or without.
    pub is_grpc: bool,
    /// The same for origins that can share connections.
    pub pool: u64,
    /// It offers HTTP/2, and then answers HTTP_1_1_REQUIRED.
    requires_http1: AtomicBool,
    /// What the last handshake settled on.
    chose_http1: AtomicBool,
}

pub struct Tls {
    pub config: Arc<ClientConfig>,
    /// What the certificate must name: a DNS name or an IP address.
    pub server_name: String,
}

impl Origin {
    /// `tls` is for a URL whose scheme asks for it.
    pub fn new(
        url: &Url,
        tls: Option<&Arc<ClientConfig>>,
        server_name: Option<&str>,
        addresses: Vec<IpAddr>,
        egress: &Egress,
    ) -> Self {
        super::connect::prepare();
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            _ => url.host_str().unwrap_or_default().into(),
        };
        let authority = url[Position::BeforeHost..Position::AfterPort].to_owned();
        let tls = tls.map(|config| Tls {
            config: config.clone(),
            server_name: server_name.unwrap_or(&host).to_owned(),
        });
        Self {
            port: url.port_or_known_default().unwrap_or(if tls.is_some() { 443 } else { 80 }),
            // A TLS connection carries an identity, so only its own agent may use it, and only until a reload.
            pool: match tls {
                Some(_) => fastrand::u64(..),
                None => foldhash::quality::FixedState::default().hash_one((
                    url.scheme(),
                    &authority,
                    &addresses,
                    egress.proxy_for(&host),
                )),
            },
            is_grpc: url.scheme().starts_with("grpc"),
            requires_http1: AtomicBool::new(false),
            chose_http1: AtomicBool::new(false),
            has_several_addresses: AtomicBool::new(false),
            egress: egress.clone(),
            addresses,
            host,
            authority,
            tls,
        }
    }

    /// A discovered replica is excepted from the proxy by its address too.
    pub fn proxy(&self) -> Option<&Url> {
        let is_excepted = |address: &IpAddr| self.egress.proxy_for(&address.to_string()).is_none();
        self.egress.proxy_for(&self.host).filter(|_| !self.addresses.iter().any(is_excepted))
    }

    /// The next connection will probably speak HTTP/2.
    pub fn expects_http2(&self) -> bool {
        self.is_grpc || (self.may_speak_http2() && !self.chose_http1.load(Relaxed))
    }

    pub fn may_speak_http2(&self) -> bool {
        self.is_grpc || (self.tls.is_some() && !self.requires_http1.load(Relaxed))
    }

    pub fn note_version(&self, is_http2: bool) {
        self.chose_http1.store(!is_http2, Relaxed);
    }

    pub fn require_http1(&self) {
        self.requires_http1.store(true, Relaxed);
    }

    pub(super) fn alpn(&self) -> &'static [&'static [u8]] {
        match (self.is_grpc, self.may_speak_http2()) {
            (true, _) => &[b"h2"],
            (false, true) => &[b"h2", b"http/1.1"],
            (false, false) => &[b"http/1.1"],
        }
    }
}
