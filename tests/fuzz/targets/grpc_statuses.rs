#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("grpc_statuses"), |bytes: &[u8]| a2a_fuzz::grpc_statuses(bytes));
