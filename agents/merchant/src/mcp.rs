//! The merchant as the catalog's MCP client.

use std::sync::Arc;
use std::time::Duration;

use agent_kit::Stop;
use anyhow::Context;
use catalog::CatalogError;
use parking_lot::Mutex;
use reqwest::Url;
use rmcp::model::{CallToolRequestParams, CallToolResult};
use rmcp::service::RunningService;
use rmcp::transport::StreamableHttpClientTransport;
use rmcp::transport::streamable_http_client::StreamableHttpClientTransportConfig;
use rmcp::{RoleClient, ServiceExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

const TIMEOUT: Duration = Duration::from_secs(20);

type Connection = RunningService<RoleClient, ()>;

/// Connects when first needed and again after a failure, so the catalog may start later, or restart.
pub struct CatalogClient {
    url: Url,
    http: reqwest::Client,
    connection: Mutex<Option<Arc<Connection>>>,
}

impl CatalogClient {
    pub fn new(url: Url) -> anyhow::Result<Self> {
        anyhow::ensure!(matches!(url.scheme(), "http" | "https"), "the catalog's URL {url} is not HTTP");
        let mut http = reqwest::Client::builder().no_proxy();
        if url.scheme() == "http" {
            // A small image may have no authorities to load.
            http = http.tls_certs_only([]);
        }
        Ok(Self { url, http: http.build()?, connection: Mutex::default() })
    }

    /// Never retries: a reservation whose answer was lost may have been made.
    pub async fn call<T: DeserializeOwned>(
        &self,
        tool: &'static str,
        arguments: impl Serialize,
    ) -> Result<T, Stop> {
        let arguments = json!(arguments).as_object().cloned().unwrap_or_default();
        let request = CallToolRequestParams::new(tool).with_arguments(arguments);
        let result = tokio::time::timeout(TIMEOUT, self.send(request)).await.context("no answer in time");
        let result = result.flatten().map_err(|error| {
            self.connection.lock().take();
            Stop::failed("catalog_unavailable", format!("{tool} failed at the catalog: {error}"))
        })?;

        let content = result.structured_content.unwrap_or_default();
        let outcome = match result.is_error {
            Some(true) => serde_json::from_value::<CatalogError>(content).map(Err),
            _ => serde_json::from_value(content).map(Ok),
        };
        let unreadable = |error| format!("the catalog's answer to {tool} is unreadable: {error}");
        Ok(outcome.map_err(|error| Stop::failed("internal", unreadable(error)))??)
    }

    async fn send(&self, request: CallToolRequestParams) -> anyhow::Result<CallToolResult> {
        let open = self.connection.lock().clone();
        let connection = match open {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        Ok(connection.call_tool(request).await?)
    }

    async fn connect(&self) -> anyhow::Result<Arc<Connection>> {
        let config = StreamableHttpClientTransportConfig::with_uri(self.url.as_str());
        let transport = StreamableHttpClientTransport::with_client(self.http.clone(), config);
        let connection = Arc::new(().serve(transport).await?);
        *self.connection.lock() = Some(connection.clone());
        Ok(connection)
    }
}
