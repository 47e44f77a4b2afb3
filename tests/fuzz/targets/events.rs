#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("events"), |bytes: &[u8]| a2a_fuzz::events(bytes));
