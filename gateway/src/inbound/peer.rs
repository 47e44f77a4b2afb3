//! Who is at the other end of a connection.

use std::{
    net::{IpAddr, SocketAddr},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use http::HeaderMap;
use rustls::pki_types::{CertificateDer, UnixTime};

use crate::{
    base::refusal::{Reason, Refusal},
    identity::Certificate,
    policy::Network,
    state::{Role, Snapshot},
};

pub struct Peer {
    pub address: IpAddr,
    pub role: Role,
    pub certificate: Option<Certificate>,
    chain: Vec<CertificateDer<'static>>,
    /// The generation of the policy that last accepted the chain.
    verified_under: AtomicU64,
}

impl Peer {
    pub fn new(address: IpAddr, role: Role, chain: &[CertificateDer<'static>], generation: u64) -> Self {
        let certificate = chain.first().and_then(|leaf| Certificate::parse(leaf));
        Self { address, role, certificate, chain: chain.to_vec(), verified_under: AtomicU64::new(generation) }
    }

    /// A connection outlives a reload, so a certificate that has since been revoked is caught here.
    pub fn check_certificate(&self, snapshot: &Snapshot) -> Result<(), Refusal> {
        let Some((leaf, issuers)) = self.chain.split_first() else { return Ok(()) };
        if self.verified_under.load(Relaxed) == snapshot.generation {
            return Ok(());
        }
        let refuse = |cause| {
            Reason::InvalidCertificate.because(format!("the certificate is no longer accepted: {cause}"))
        };
        let verifier = snapshot.tls(self.role).and_then(|tls| tls.clients.as_ref());
        let verifier = verifier.ok_or_else(|| refuse("the listener has no `client_ca`".to_owned()))?;
        verifier
            .verify_client_cert(leaf, issuers, UnixTime::now())
            .map_err(|error| refuse(error.to_string()))?;
        self.verified_under.store(snapshot.generation, Relaxed);
        Ok(())
    }

    /// For a running stream, which a new authority or the certificate's expiry leaves alone.
    pub fn check_revocation(&self, snapshot: &Snapshot) -> Result<(), Refusal> {
        let verifier = snapshot.tls(self.role).and_then(|tls| tls.clients.as_ref());
        let Some((verifier, (leaf, issuers))) = verifier.zip(self.chain.split_first()) else { return Ok(()) };
        match verifier.verify_client_cert(leaf, issuers, UnixTime::now()) {
            Err(rustls::Error::InvalidCertificate(rustls::CertificateError::Revoked)) => {
                Err(Reason::InvalidCertificate.because("the certificate has been revoked"))
            }
            _ => Ok(()),
        }
    }

    /// The nearest address that is no trusted proxy's. What lies beyond it is the client's own claim.
    pub fn client_address(&self, headers: &HeaderMap, proxies: &[Network]) -> IpAddr {
        let mut address = self.address;
        if proxies.is_empty() {
            return address;
        }
        let lines = headers.get_all("x-forwarded-for").iter().rev();
        let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')).map(parse_hop);
        while proxies.iter().any(|proxy| proxy.0.contains(&address)) {
            let Some(Some(hop)) = hops.next() else { break };
            address = hop;
        }
        address
    }
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    let address = hop.parse().or_else(|_| hop.parse().map(|socket: SocketAddr| socket.ip()));
    address.ok().map(|address: IpAddr| address.to_canonical())
}
