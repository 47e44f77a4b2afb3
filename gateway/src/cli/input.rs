//! The request that `explain` and `sign` are given.

use std::{
    fs,
    io::{self, Read},
    path::PathBuf,
};

use http::{Method, Uri};

#[derive(clap::Args)]
pub struct Request {
    /// The path at the gateway with its query, or the whole URL
    #[arg(long, default_value = "/", value_parser = target)]
    pub path: String,
    /// [default: POST with a body, GET without]
    #[arg(long, value_parser = |text: &str| text.to_ascii_uppercase().parse::<Method>())]
    method: Option<Method>,
    /// The request's body, or - for standard input
    pub body_file: Option<PathBuf>,
}

impl Request {
    pub fn method(&self) -> Method {
        self.method.clone().unwrap_or(if self.body_file.is_some() { Method::POST } else { Method::GET })
    }

    pub fn body(&self) -> Result<Vec<u8>, String> {
        let Some(path) = &self.body_file else { return Ok(Vec::new()) };
        let mut body = Vec::new();
        let read = match path.as_os_str() == "-" {
            true => io::stdin().read_to_end(&mut body).map(|_| body),
            false => fs::read(path),
        };
        read.map_err(|error| format!("cannot read {}: {error}", path.display()))
    }
}

fn target(text: &str) -> Result<String, String> {
    let uri = text.parse::<Uri>().ok().filter(|uri| uri.path().starts_with('/'));
    let uri = uri.ok_or("write a path such as /a2a/shop, with spaces and the like percent-encoded")?;
    Ok(uri.query().map_or_else(|| uri.path().into(), |query| format!("{}?{query}", uri.path())))
}
