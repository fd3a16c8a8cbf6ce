//! Who may use the page, and what its server gives away.

use std::{
    io::{BufRead, BufReader},
    net::SocketAddr,
    process::Child,
};

use rustix::process::{Pid, Signal, kill_process};

use super::*;
use crate::support::{Setup, Wire};

struct Page {
    child: Child,
    address: SocketAddr,
    token: String,
}

impl Page {
    fn open(setup: &Setup) -> Self {
        let mut child = setup.command(&["inspect"]).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let [_, _, address, token, ""] = line.split('/').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        Self { address: address.parse().unwrap(), token: token.to_owned(), child }
    }

    /// As the page itself would make it.
    fn request(&self, method: &str, path: &str) -> Message {
        Message::request(method, &format!("/{}/{path}", self.token))
            .with("Host", self.address)
            .with("Origin", format!("http://{}", self.address))
    }

    fn send(&self, request: &Message) -> Message {
        Wire::connect(self.address).send(request)
    }

    fn get(&self, path: &str) -> Value {
        self.send(&self.request("GET", path)).assert_status(200).json()
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn it_is_on_loopback_under_a_fresh_token_until_it_is_stopped() {
    let setup = Setup::new("[inbound]");
    let (mut page, other) = (Page::open(&setup), Page::open(&setup));
    assert!(page.address.ip().is_loopback() && page.token.len() == 32 && page.token != other.token);
    assert_eq!(page.get("api/requests")["is_capturing"], false);
    assert_eq!(std::fs::read_dir(setup.folder()).unwrap().count(), 1);
    kill_process(Pid::from_child(&page.child), Signal::TERM).unwrap();
    assert_eq!(page.child.wait().unwrap().code(), Some(0));

    let output = setup.run(&["inspect", "--port", "0.0.0.0:0"]);
    assert!(output.code == 2 && output.stderr.contains("loopback only"), "{output:?}");
}

#[test]
fn nothing_is_read_or_delivered_without_the_token_the_host_and_the_origin() {
    let rig = misconfigured("stripe", "", "");
    let id = captured(&rig, &event("evt_1"), 401);
    mend(&rig);
    let page = Page::open(&rig.gateway.setup);
    let (port, deliver) = (page.address.port(), format!("api/captures/{id}/deliver"));
    for (method, path) in
        [("GET", ""), ("GET", "main.js"), ("GET", "api/requests"), ("POST", &deliver)]
    {
        let good = || page.request(method, path);
        let rebound = format!("attacker.example:{port}");
        for bad in [
            good().with_target(&format!("/{path}")),
            good().with_target(&format!("/{}/{path}", "0".repeat(32))),
            good().with_target(&format!("/{}/{path}", &page.token[..31])),
            good().with_target(&format!("http://{rebound}{}", good().target())),
            good().with("Host", &rebound).with("Origin", format!("http://{rebound}")),
            good().with("Host", &rebound).without("Origin"),
            good().and("Host", &rebound),
            good().with("Origin", "null"),
            good().with("Origin", "http://127.0.0.1:1"),
        ] {
            let answer = page.send(&bad);
            assert!([400, 403].contains(&answer.status()), "{bad:?}: {answer:?}");
            assert!(!answer.text().contains(&page.token));
        }
    }
    page.send(&page.request("POST", &deliver).without("Origin")).assert_status(403);
    page.send(&page.request("GET", &deliver)).assert_status(404);
    page.send(&page.request("GET", "api/captures/..%2Fsecret")).assert_status(422);
    rig.upstream.assert_untouched();

    let by_name =
        page.request("GET", "").without("Origin").with("Host", format!("localhost:{port}"));
    let answer = page.send(&by_name);
    let policy = answer.assert_status(200).header("Content-Security-Policy").unwrap();
    assert!(policy.starts_with("default-src 'none';") && !policy.contains("unsafe"), "{policy}");
    assert_eq!(page.send(&page.request("POST", &deliver)).json()["state"], "delivered");
    page.send(&page.request("POST", &deliver)).assert_refused(422, "it was delivered at");
    assert_eq!(rig.upstream.count(), 1);
}

#[test]
fn the_server_refuses_to_deliver_what_does_not_verify() {
    let rig = misconfigured("stripe", "", "");
    let id = captured(&rig, &event("evt_1"), 401);
    let page = Page::open(&rig.gateway.setup);
    let answer = page.send(&page.request("POST", &format!("api/captures/{id}/deliver")));
    assert!(answer.assert_status(422).text().contains("it does not verify"));
    rig.upstream.assert_untouched();
}

#[test]
fn a_secret_that_the_config_has_learnt_since_is_masked_too() {
    let rig = misconfigured("igv", "", "");
    let leaky = Message::post(&format!("/pay/{SECRET}"), SECRET).with("X-Debug", SECRET);
    let leaky = sign::igv(leaky, SECRET);
    let id = captured(&rig, &leaky, 401);
    mend(&rig);
    let page = Page::open(&rig.gateway.setup);
    let pasted = page.request("POST", "api/judge").with_body(leaky.bytes());
    for shown in [
        page.get("api/requests").to_string(),
        page.get(&format!("api/captures/{id}")).to_string(),
        page.send(&pasted).assert_status(200).text(),
        run(&rig, "captures").stdout,
    ] {
        assert!(shown.contains("/pay/~masked~") && !shown.contains(SECRET), "{shown}");
    }
}

#[test]
fn a_paste_past_the_limit_is_refused_before_it_is_read() {
    let page = Page::open(&Setup::new("[inbound]"));
    let head = page.request("POST", "api/judge").with("Content-Length", 1_u64 << 32).head();
    let answer = Wire::connect(page.address).write(head).message();
    assert!(answer.assert_status(422).text().contains("it is larger than"));
}
