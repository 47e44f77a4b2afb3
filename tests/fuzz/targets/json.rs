#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("json"), |bytes: &[u8]| a2a_fuzz::json(bytes));
