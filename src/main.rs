#![forbid(unsafe_code)]

#[global_allocator]
static ALLOCATOR: gridlane::Allocator = gridlane::Allocator;

fn main() -> std::process::ExitCode {
    gridlane::run()
}
