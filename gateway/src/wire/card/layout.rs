//! Agents that have a URL for each JSON-RPC method.

use crate::wire::{Dialect, Operation, path::STREAMS_OF_0_1};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Layout {
    /// As A2A has it.
    #[default]
    OneUrl,
    /// A 0.1 method is its own path, such as `/tasks/send`.
    Methods,
    /// The same with one path for both streams, as in python-a2a.
    MethodsAndStream,
    /// Paths like REST's, such as `/message:send`, as in Agno.
    Routes,
}

impl Layout {
    /// Below the interface's path.
    pub fn path(self, operation: Operation) -> Option<String> {
        let route = match (self, operation) {
            (Self::OneUrl, _) => return None,
            (Self::MethodsAndStream, _) if operation.is_stream() => STREAMS_OF_0_1,
            (Self::Methods | Self::MethodsAndStream, _) => {
                return Some(format!("/{}", operation.method(Dialect::Rpc01)?));
            }
            (Self::Routes, Operation::Send) => "/message:send",
            (Self::Routes, Operation::Stream) => "/message:stream",
            (Self::Routes, Operation::GetTask) => "/tasks:get",
            (Self::Routes, Operation::Cancel) => "/tasks:cancel",
            (Self::Routes, _) => return None,
        };
        Some(route.into())
    }

    /// The base of a path that is one method's.
    pub(super) fn without_route(path: &str) -> Option<&str> {
        path.strip_suffix("/message:send").or_else(|| path.strip_suffix("/message:stream"))
    }
}
