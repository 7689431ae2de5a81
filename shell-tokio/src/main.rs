//! The DAPPS daemon on tokio.

fn main() -> std::process::ExitCode {
    dapps_shell::main(dapps_tokio::runtime)
}
