//! The `postyard` command.

fn main() -> std::process::ExitCode {
    postyard::main()
}
