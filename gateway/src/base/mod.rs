//! What every other module may use. None of it knows A2A.

pub mod batching;
pub mod budget;
pub mod clock;
pub mod counter;
pub mod deadline;
pub mod digest;
pub mod lower_hex;
pub mod refusal;
