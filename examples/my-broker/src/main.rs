mod list_queues;
mod prefix;

fn main() -> std::process::ExitCode {
    postyard::main()
}
