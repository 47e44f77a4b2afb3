#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("grpc_requests"), |bytes: &[u8]| a2a_fuzz::grpc_requests(bytes));
