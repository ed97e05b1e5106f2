#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| gridlane_fuzz::within_limits(bytes, gridlane::fuzz::graphql));
