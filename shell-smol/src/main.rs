//! The DAPPS daemon on smol.

fn main() -> std::process::ExitCode {
    dapps_shell::main(dapps_smol::runtime)
}
