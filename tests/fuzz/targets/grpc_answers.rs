#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("grpc_answers"), |bytes: &[u8]| a2a_fuzz::grpc_answers(bytes));
