#![no_main]

libfuzzer_sys::fuzz_target!(init: a2a_fuzz::seed("cards"), |bytes: &[u8]| a2a_fuzz::cards(bytes));
