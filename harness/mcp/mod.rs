//! A read-only Model Context Protocol server over one folder.
//!
//! The tools' descriptions and errors are written for a model, which has nothing else to go on.

mod archive;
mod tools;
mod wire;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::{CallToolResult, ContentBlock, Implementation, ServerCapabilities, ServerConfig};
use rmcp::service::RequestContext;
use rmcp::{RoleServer, ServerHandler, ServiceExt, tool, tool_handler, tool_router};
use serde_json::Value;

use crate::codec::Registry;
use crate::error::invalid;
use archive::Archive;

#[derive(Clone)]
struct Server(Arc<Archive>);

/// Serves until the client closes standard input. `output` is the only way to the client.
pub(crate) fn serve(
    root: &Path,
    cache_bytes: usize,
    registry: Registry,
    output: std::fs::File,
) -> crate::Result<()> {
    let server = Server(Arc::new(Archive::open(root, cache_bytes, registry)?));
    let failed = |cause: Box<dyn std::error::Error + Send + Sync>| {
        invalid!("the MCP session failed: {cause}").because(cause)
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|cause| failed(cause.into()))?;
    let outcome = runtime.block_on(async {
        let (transport, delivery) = wire::connect(output);
        let outcome = match server.serve(transport).await {
            Ok(session) => session.waiting().await.map(drop).map_err(|cause| failed(cause.into())),
            Err(cause) => Err(failed(cause.into())),
        };
        // A client that has stopped reading is not waited for long.
        tokio::time::timeout(Duration::from_secs(10), delivery).await.ok();
        outcome
    });
    runtime.shutdown_background();
    outcome
}

impl Server {
    async fn call(
        &self,
        work: impl FnOnce(&Archive) -> crate::Result<Value> + Send + 'static,
    ) -> CallToolResult {
        let archive = self.0.clone();
        let outcome = tokio::task::spawn_blocking(move || {
            work(&archive).map_err(|error| archive.explain(&error))
        })
        .await;
        match outcome.unwrap_or_else(|cause| Err(cause.to_string())) {
            Ok(value) => CallToolResult::structured(value),
            Err(message) => CallToolResult::error(vec![ContentBlock::text(message)]),
        }
    }

    /// For work that needs no cache, and so can run where a crash or a cancellation ends only it.
    async fn call_apart(
        &self,
        context: RequestContext<RoleServer>,
        work: impl FnOnce(&Archive) -> crate::Result<Value> + Send + 'static,
    ) -> CallToolResult {
        self.call(move |archive| archive.apart(&|| context.ct.is_cancelled(), || work(archive)))
            .await
    }
}

#[tool_router]
impl Server {
    /// List the data files. Start here. A `compressed` file answers `query` with a value and an
    /// interval, a `metadata` file with only the error's interval, and an `original` serves `advise`.
    #[tool(annotations(read_only_hint = true, open_world_hint = false))]
    async fn list_fields(&self, context: RequestContext<RoleServer>) -> CallToolResult {
        self.call_apart(context, tools::list_fields).await
    }

    /// Describe one file: its shape (slowest axis first), units, masked cells, error bound, and each
    /// axis's name and the coordinates or dates that it covers.
    #[tool(annotations(read_only_hint = true, open_world_hint = false))]
    async fn describe_field(
        &self,
        Parameters(request): Parameters<tools::Describe>,
        context: RequestContext<RoleServer>,
    ) -> CallToolResult {
        self.call_apart(context, |archive| request.run(archive)).await
    }

    /// Turn coordinates or dates into cells. Returns their half-open index ranges and actual
    /// coordinates. `query` takes the same selections, so use this to check what one means.
    #[tool(annotations(read_only_hint = true, open_world_hint = false))]
    async fn locate(
        &self,
        Parameters(request): Parameters<tools::Locate>,
        context: RequestContext<RoleServer>,
    ) -> CallToolResult {
        self.call_apart(context, |archive| request.run(archive)).await
    }

    /// Evaluate an expression on lossily compressed data. Returns its `value`, an `interval` that holds
    /// the uncompressed data's value at the `confidence`, a wider `guaranteed` one that holds it for certain
    /// (null is an end with no bound), the `error_interval` of `value` less the true value, the `method`,
    /// the `cells` used, and `warnings`, which you should pass on. Put a whole calculation in one expression: errors of
    /// separate answers may be related, so their intervals do not simply add. They cover compression error only.
    #[tool(annotations(read_only_hint = true, open_world_hint = false))]
    async fn query(
        &self,
        Parameters(request): Parameters<tools::Query>,
        context: RequestContext<RoleServer>,
    ) -> CallToolResult {
        self.call(move |archive| request.run(archive, &|| context.ct.is_cancelled())).await
    }

    /// Recommend the compressor and error bound with the best ratio that keep an expression's error
    /// within a tolerance in 99.7% of regions. It needs `original` files, and compresses each up to 24
    /// times in memory. `compressor` is null if no bound will do.
    #[tool(annotations(read_only_hint = true, open_world_hint = false))]
    async fn advise(
        &self,
        Parameters(request): Parameters<tools::Advise>,
        context: RequestContext<RoleServer>,
    ) -> CallToolResult {
        self.call_apart(context, |archive| request.run(archive)).await
    }
}

#[tool_handler]
impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("topiq", env!("CARGO_PKG_VERSION")))
            .with_instructions("Answers questions about compressed scientific fields, each with an interval. Call list_fields, then describe_field, then query.")
    }
}
