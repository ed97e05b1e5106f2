#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| gridlane::fuzz::users_files(bytes));
