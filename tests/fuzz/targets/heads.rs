#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("heads"), |bytes: &[u8]| a2a_fuzz::heads(bytes));
