//! All network I/O of a call, and the only place that knows Pingora. Start reading at `pipeline`.

mod batch;
mod cohort;
mod deadline;
mod documents;
mod downstream;
mod exchange;
mod job;
mod pipeline;
mod response;
mod stages;
mod standing;
mod transport;
mod upstream;

pub use self::{
    downstream::{Client, Head, Listener, Role, Workers},
    response::Response,
    stages::{access, key, listing, route},
};
