//! Ids and addresses from variables and files, and files that change together.

use std::{fs, os::unix::fs::symlink, thread, time::Duration};

use rustix::process::Signal;

use crate::support::{Message, Rig, Setup, Upstream, Wire, eventually, sign};

#[test]
fn ids_and_addresses_come_from_variables_and_from_files_as_editors_save_them() {
    let config = "[admin]\nlisten.env = 'LISTEN'\n[outbound]\nlisten.file = 'listen'\nupstream.file = 'url'\n\
        [[outbound.route]]\npath = '/one'\nscheme = 'basic'\nkey_id.env = 'USER'\nsecret = 'open sesame'\n\
        [[outbound.route]]\npath = '/list'\nscheme = 'basic'\nkeys = [{ id.file = 'user', secret = 'open sesame' }]";
    let upstream = Upstream::start();
    let (url, utf16) =
        (upstream.url.clone(), "\u{feff}Aladdin\r\n".encode_utf16().flat_map(u16::to_le_bytes));
    let rig = Rig::with(upstream, config, |setup| {
        let setup = setup
            .env("LISTEN", "127.0.0.1:0")
            .env("USER", "Aladdin")
            .file("listen", "localhost:0\n");
        setup.file("url", format!("\u{feff} {url}\r\n\r\n")).file("user", Vec::from_iter(utf16))
    });
    for path in ["/one", "/list"] {
        let sent = rig.signs(&Message::get(path));
        assert_eq!(sent.header("Authorization"), Some("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="));
    }
    assert!(rig.gateway.metrics().contains(r#"key="Aladdin""#));

    let moved = Upstream::start();
    rig.gateway.setup.write("url", &moved.url);
    rig.gateway.wait_for_log(&["config reloaded"]);
    rig.gateway.send_outbound(&Message::get("/one")).assert_status(200);
    assert_eq!(moved.count(), 1);
}

#[test]
fn a_public_url_from_a_variable_is_the_one_that_is_signed() {
    let setup = |url: &str| {
        Setup::new(
            "[inbound]\nupstream = 'http://127.0.0.1:1'\npublic_url.env = 'URL'\n\
             [[inbound.route]]\npath = '/*'\nscheme = 'twilio'\nsecret = 'a-long-secret'",
        )
        .env("URL", url)
    };
    let signature = sign::hmac_sha1("a-long-secret", "https://shop.example/sms");
    let request = Message::get("/sms").with("X-Twilio-Signature", sign::base64(signature));
    let verdict = |url| setup(url).run_with(&["verify", "-"], request.bytes()).code;
    assert_eq!([verdict("https://shop.example"), verdict("https://other.example")], [0, 1]);
}

#[test]
fn a_value_that_is_missing_or_wrong_is_an_error_that_does_not_repeat_it() {
    for (line, message) in [
        ("key_id.env = 'UNSET'\nupstream = 'http://a'", "UNSET is not set"),
        ("key_id.file = 'empty'\nupstream = 'http://a'", "`key_id`: is empty"),
        ("key_id.file = 'lines'\nupstream = 'http://a'", "`key_id`: must be printable"),
        ("key_id = 'a'\nupstream.file = 'gone'", "cannot read gone"),
        ("key_id = 'a'\nupstream.file = 'url'", "cannot have a user name"),
    ] {
        let setup = Setup::new(&format!(
            "[[outbound.route]]\npath = '/'\nscheme = 'basic'\nsecret = 'open sesame'\n{line}"
        ));
        let setup =
            setup.file("empty", " \n").file("lines", "a\nhidden").file("url", "http://a:hidden@b");
        let output = setup.run(&["check"]);
        assert!(output.code == 2 && output.stderr.contains(message), "{line}: {output:?}");
        assert!(!output.stderr.contains("hidden"), "{output:?}");
    }
}

/// Kubernetes swaps one link to change a whole folder. Here that happens all through the loads.
#[test]
fn files_that_change_together_are_never_mixed() {
    let route = |n| {
        format!(
            "[[outbound.route]]\npath = '/{n}'\nscheme = 'basic'\nkey_id.file = 'data/id'\nsecret.file = 'data/secret'\n"
        )
    };
    let config =
        format!("[outbound]\nupstream = '$UPSTREAM'\n{}", (0..4).map(route).collect::<String>());
    let rig = Rig::with(Upstream::start(), &config, |mut setup| {
        for name in ["a", "b"] {
            setup = setup
                .file(&format!("{name}/id"), name)
                .file(&format!("{name}/secret"), name.repeat(9) + "!");
        }
        symlink("a", setup.path("data")).unwrap();
        setup
    });
    let setup = &rig.gateway.setup;
    let reloads = || rig.gateway.log_lines(&["config reloaded"]).len();
    let pairs =
        ["a:aaaaaaaaa!", "b:bbbbbbbbb!"].map(|pair| format!("Basic {}", sign::base64(pair)));
    let mut wire = Wire::connect(rig.gateway.outbound());
    for round in 0..60 {
        let before = reloads();
        rig.gateway.signal(Signal::HUP);
        // Each round swaps at another point of the load.
        thread::sleep(Duration::from_micros(round * 100));
        symlink(["b", "a"][round as usize % 2], setup.path("next")).unwrap();
        fs::rename(setup.path("next"), setup.path("data")).unwrap();
        eventually("it reloads", || reloads() > before);
        for route in 0..4 {
            wire.send(&Message::get(&format!("/{route}"))).assert_status(200);
            let sent = rig.upstream.last().header("Authorization").unwrap().to_owned();
            assert!(pairs.contains(&sent), "{sent}");
        }
    }
}
