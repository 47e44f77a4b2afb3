//! A request's method, target and headers.

use http::{HeaderMap, Method, Uri, header::AsHeaderName, request::Parts};

use crate::wire::headers::as_text;

pub struct Head {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
}

impl From<Parts> for Head {
    fn from(Parts { method, uri, headers, .. }: Parts) -> Self {
        Self { method, uri, headers }
    }
}

impl Head {
    pub fn text(&self, name: impl AsHeaderName) -> Option<&str> {
        self.headers.get(name).map(|value| as_text(value.as_bytes()))
    }
}
