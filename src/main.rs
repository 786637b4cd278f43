//! The `calsm` command: it parses, calls the library, and prints.

mod cli;

fn main() -> std::process::ExitCode {
    cli::main()
}
