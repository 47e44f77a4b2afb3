#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("chunks"), |bytes: &[u8]| a2a_fuzz::chunks(bytes));
