//! Runs real stations inside the test process, on each shell's runtime.

use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use dapps_shell::{Addresses, Failure, KillSwitch, Runtime, Settings, Station};
use serde_json::{Value, json};
use ureq::http::{Request, Response};

pub type Shell = fn() -> io::Result<Arc<dyn Runtime>>;

/// Makes a test of each named function for each shell.
#[macro_export]
macro_rules! on_both_shells {
    ($($name:ident),* $(,)?) => {
        mod smol {
            $(#[test] fn $name() { super::$name(dapps_smol::runtime) })*
        }
        mod tokio {
            $(#[test] fn $name() { super::$name(dapps_tokio::runtime) })*
        }
    };
}

pub struct Running {
    pub addresses: Addresses,
    pub admin: String,
    stop: async_channel::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Running {
    pub fn start(
        shell: Shell,
        data_dir: &Path,
        more: &[(&str, &str)],
        kill_switch: KillSwitch,
    ) -> Result<Self, Failure> {
        let folder = data_dir.to_str().unwrap();
        let base = [("callsign", "N0AAA-7"), ("data_dir", folder), ("http", "0"), ("mqtt", "0")];
        let settings = Settings::from_pairs(base.iter().chain(more).copied())?;
        let (stop, stopped) = async_channel::bounded::<()>(1);
        let (report, started) = mpsc::channel();
        let thread = std::thread::spawn(move || {
            let runtime = shell().unwrap();
            let station = match Station::start(runtime.clone(), settings, kill_switch) {
                Ok(station) => station,
                Err(failure) => return report.send(Err(failure)).unwrap(),
            };
            report.send(Ok(station.addresses())).unwrap();
            runtime.block_on(std::pin::pin!(async {
                station.run_until(stopped.recv()).await.unwrap()
            }));
        });
        let addresses = started.recv().unwrap()?;
        let token = std::fs::read_to_string(data_dir.join("admin-token")).unwrap();
        Ok(Self {
            addresses,
            admin: format!("Bearer {}", token.trim()),
            stop,
            thread: Some(thread),
        })
    }

    /// `line` is a method, and a path or a whole URL. A body goes as JSON.
    pub fn call(&self, line: &str, headers: &[(&str, &str)], body: &str) -> Response<String> {
        let (method, path) = line.split_once(' ').unwrap();
        let config = ureq::Agent::config_builder().http_status_as_error(false);
        let agent = config.max_redirects(0).proxy(None).build().new_agent();
        let base = if path.starts_with('/') { self.addresses.url() } else { String::new() };
        let mut request = Request::builder().method(method).uri(base + path);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let response = match body {
            "" => agent.run(request.body(()).unwrap()),
            _ => agent.run(request.header("content-type", "application/json").body(body).unwrap()),
        };
        response.unwrap().map(|mut body| body.read_to_string().unwrap())
    }

    /// The JSON of a request that succeeds as the admin.
    pub fn json(&self, line: &str, body: &str) -> Value {
        let headers = [("authorization", self.admin.as_str()), ("accept", "application/json")];
        let response = self.call(line, &headers, body);
        assert_eq!(response.status(), 200, "{line}: {}", response.body());
        serde_json::from_str(response.body()).unwrap()
    }

    /// Asks until the answer satisfies `is_ready`.
    pub fn wait_for(&self, line: &str, is_ready: impl Fn(&Value) -> bool) -> Value {
        let began = Instant::now();
        loop {
            let answer = self.json(line, "");
            if is_ready(&answer) {
                return answer;
            }
            assert!(began.elapsed() < Duration::from_secs(60), "{line} still gives {answer}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop.close();
        let ended = self.thread.take().unwrap().join();
        assert!(ended.is_ok() || std::thread::panicking(), "the station did not stop cleanly");
    }
}

/// A station whose kill-switch has no publisher.
pub fn try_start(shell: Shell, folder: &Path, more: &[(&str, &str)]) -> Result<Running, Failure> {
    Running::start(shell, folder, more, KillSwitch::at("https://nobody.invalid/"))
}

pub fn start(shell: Shell, folder: &Path, more: &[(&str, &str)]) -> Running {
    try_start(shell, folder, more).unwrap()
}

pub fn note(to: &str) -> String {
    json!({ "app": "chat", "destCallsign": to, "payload": "aGk=" }).to_string()
}

pub fn submit(station: &Running, to: &str) -> String {
    station.json("POST /AppApi/outbound", &note(to))["id"].as_str().unwrap().into()
}
