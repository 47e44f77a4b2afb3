#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("grpc_frames"), |bytes: &[u8]| a2a_fuzz::grpc_frames(bytes));
