//! Where audit events end up. Everything here blocks, and runs on a spool's thread.

use std::{
    error::Error,
    fs::{self, File},
    io::{self, Write},
    iter,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header::CONTENT_TYPE};
use reqwest::{blocking::Client, redirect};
use url::Url;

use crate::{net::Egress, policy::Credential};

const TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_WAITS: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(500), Duration::from_secs(2)];

/// A file that is appended to, and made anew when it has been rotated away.
pub struct FileSink {
    path: PathBuf,
    file: File,
    /// A failed write may have left half a line.
    torn: bool,
}

impl FileSink {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::options().create(true).append(true).mode(0o640).open(path)?;
        Ok(Self { path: path.to_owned(), file, torn: false })
    }

    pub fn append(&mut self, lines: &[u8]) -> io::Result<()> {
        let open = self.file.metadata()?;
        if !fs::metadata(&self.path).is_ok_and(|named| (named.dev(), named.ino()) == (open.dev(), open.ino()))
        {
            *self = Self::open(&self.path)?;
        }
        if self.torn {
            self.file.write_all(b"\n")?;
        }
        let written = self.file.write_all(lines);
        self.torn = written.is_err();
        written
    }
}

/// A receiver of batches of CloudEvents.
pub struct HttpSink {
    client: Client,
    url: Url,
    headers: HeaderMap,
}

impl HttpSink {
    pub fn new(url: &Url, credential: Option<&Credential>, egress: &Egress) -> Result<Self, String> {
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/cloudevents-batch+json"));
        if let Some(credential) = credential {
            let name: HeaderName =
                credential.header.parse().map_err(|_| "`header` is not a header's name")?;
            let value = credential.value.as_ref().ok_or("the credential has no value")?.expose();
            let mut value: HeaderValue = value.parse().map_err(|_| "the credential does not fit a header")?;
            value.set_sensitive(true);
            headers.insert(name, value);
        }
        Ok(Self { client: http_client(url, egress)?, url: url.clone(), headers })
    }

    pub fn post(&self, lines: &[u8]) -> io::Result<()> {
        let events = lines.trim_ascii_end().iter().map(|&byte| if byte == b'\n' { b',' } else { byte });
        let batch: Bytes = iter::once(b'[').chain(events).chain([b']']).collect();
        let mut waits = RETRY_WAITS.into_iter();
        loop {
            let request = self.client.post(self.url.clone()).headers(self.headers.clone());
            let (cause, may_pass) = match request.body(batch.clone()).send().map(|answer| answer.status()) {
                Ok(status) if status.is_success() => return Ok(()),
                Ok(status) => (format!("the sink answered {status}"), is_temporary(status)),
                Err(error) => (root_cause(error), true),
            };
            match waits.next().filter(|_| may_pass) {
                Some(wait) => thread::sleep(wait),
                None => return Err(io::Error::other(cause)),
            }
        }
    }
}

fn is_temporary(status: StatusCode) -> bool {
    status.is_server_error() || matches!(status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS)
}

/// A client that talks to `url` alone, since its requests may carry a credential.
pub fn http_client(url: &Url, egress: &Egress) -> Result<Client, String> {
    let (proxy, resolver) = egress.for_reqwest();
    let builder = Client::builder()
        .timeout(TIMEOUT)
        .proxy(proxy)
        .dns_resolver(resolver)
        .redirect(redirect::Policy::none());
    // Plain HTTP must work on a machine that has no root certificates.
    let builder = if url.scheme() == "http" { builder.tls_certs_only([]) } else { builder };
    builder.build().map_err(root_cause)
}

/// Without the URL, whose query may hold a token.
fn root_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = iter::successors(Some(&error as &dyn Error), |&error| error.source());
    causes.last().map(ToString::to_string).unwrap_or_default()
}
