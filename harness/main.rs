//! The `topiq` command.

fn main() -> std::process::ExitCode {
    topiq::cli::main(topiq::codec::Registry::default())
}
