//! Requests that are given as curl commands.

use std::process::Command;

use super::{
    SECRET, config, example, hub_signature, inline, route, text_files::encodings, unusable, verify,
};
use crate::support::{Setup, Upstream};

const BODY: &str = "{\"a\":\"it's 5%x & \\\"é\\\" 🦀!\"}\n";

/// `sign` on an open route prints the request as it was read.
fn open(upstream: &str) -> Setup {
    let route = "route = [{ path = '/*', scheme = 'none' }]";
    Setup::new(&format!("[outbound]\nupstream = '{upstream}'\n{route}"))
}

#[test]
fn the_commands_of_browsers_and_tools_are_read_and_none_hides_tampering() {
    let setup = Setup::new(&config(&route("github", SECRET)));
    let commands = [
        // Chrome, for bash and for cmd.
        r#"curl 'https://a.test/hook?b\[\]=1' \
  -H 'SIGNATURE' \
  -b 'c=d' \
  --data-raw $'{"a":"it\'s 5%x & \\"é\\" 🦀\u0021"}\n' \
  --compressed"#,
        r#"curl ^"https://a.test/hook?b=1^&c=^%^41^" ^
  -H ^"SIGNATURE^" ^
  --data-raw ^"^{^\^"a^\^":^\^"it's 5^%^x ^& ^\^\^\^"^é^\^\^\^" ^🦀^!^\^"^}^

^""#,
        // Firefox and Safari.
        r#"curl 'https://a.test/hook' \
-XPOST \
-H 'User-Agent: Mozilla/5.0' -H 'SIGNATURE' \
--data-binary $'{"a":"it\'s 5%x & \\"\xe9\\" \ud83e\udd80\041"}\n'"#,
        // Postman.
        r#"curl --location --request POST 'https://a.test/hook' ^
--header 'SIGNATURE' \
--data '{"a":"it'\''s 5%x & \"é\" 🦀!"}
'"#,
        // Typed, for a POSIX shell and for cmd.
        r#"# From the ticket
$ curl -sSH"SIGNATURE" a.test/hook -d "{\"a\":\"it's 5%x & \\\"é\\\" 🦀!\"}
" | jq ."#,
        r#"curl.exe "https://a.test/hook" ^
 -H "SIGNATURE" -d "{""a"":\"it's 5%x & \\\"é\\\" 🦀!\"}
""#,
    ];
    for (index, command) in commands.into_iter().enumerate() {
        let signature = format!("X-Hub-Signature-256: {}", hub_signature(BODY));
        let command = command.replace("SIGNATURE", &signature) + "\n";
        let mut files = vec![command.clone().into(), command.replace('\n', "\r\n").into()];
        files.push(command.replacen("\n  ", " \r\n  ", 1).into());
        files.extend(encodings(&command).into_iter().filter(|_| index == 0));
        for file in files {
            assert_eq!(verify(&setup, file)["verdict"], "accepted", "{command}");
        }
        let tampered = command.replace("s 5", "s 6");
        assert_eq!(verify(&setup, tampered)["reason"], "signature_mismatch", "{command}");
    }
}

#[test]
fn what_send_prints_is_accepted() {
    let setup = Setup::new(&config(&route("twilio", SECRET)));
    let long = "x".repeat(40_000);
    for body in [&b""[..], b"@it's $(x)", b"-\0\xff%s\\n\r\n\n", long.as_bytes()] {
        setup.write("body", body);
        let arguments = ["send", "--curl", "/a/b?c[]={'$x'}", "-d", "@body", "-H", "X-Empty:"];
        let headers =
            ["-H", "Content-Type: text/plain", "-H", "X-Note: é\t`x`", "-H", "Host: a.test"];
        let sent = setup.run(&[&arguments[..], &headers, &["--to", "http://127.0.0.1:9"]].concat());
        assert_eq!(verify(&setup, &sent.stdout)["verdict"], "accepted", "{sent:?}");
    }
}

#[test]
#[ignore = "needs curl"]
fn a_command_is_read_as_bash_and_curl_read_it() {
    let upstream = Upstream::start();
    let setup = open(&upstream.url);
    for command in [
        "curl URL",
        "curl -sS -XDELETE URL/a/./b/../c/..?d=/../e#f",
        "curl --path-as-is -g 'URL/a.b/[c]?{d}' -A agent -e 'http://r;auto' -u 'a:b c' -b 'c=d; e=f'",
        r"curl 'URL/?a\[\]=1' -H 'A;' -H 'B:' -H 'C:  d ' -H 'c: e' -A x -H 'User-Agent: y'",
        "curl -d a=1 --data 'b=2 3' --data-ascii c --data-raw @d --data-binary $'\\n' --url URL",
        "curl URL --data-urlencode 'a=b c&~*é' --data-urlencode '=d=' --data-urlencode 'e f'",
        "curl -G 'URL/?a' -d b=1 --data-urlencode c=d",
        "curl -IG URL -d b=1",
        "curl URL --json '{\"a\":' --json 1} -H 'Accept: a/b' --oauth2-bearer t",
        "curl URL -d '' -H content-type: -X PUT",
        "curl URL -d a -H 'Transfer-Encoding: chunked' -b a=b -H 'Cookie: c=d'",
        r#"curl URL -d "a\b\\\$ \"$"'\'\ b$'\x41\101\u0041\e\q\'' # comment"#,
        r"printf '\055a\r\n\001%%\n' | curl URL -d @-",
        r#"printf %s 'a\n' | curl URL --data-binary @- -H "$(printf 'a: \303\251\n')""#,
        r"printf 'a b\n' | curl URL --data-urlencode n@-",
        &format!("curl http://a%40:b@{}/ -H 'Host: a.test'", upstream.address()),
    ] {
        let command = command.replace("URL", &upstream.url);
        let mut bash = Command::new("bash");
        bash.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        let ran = bash.env("CURL_HOME", setup.folder()).args(["-c", &command]).output().unwrap();
        assert!(ran.status.success(), "{command}: {ran:?}");
        let (sent, read) = (upstream.last(), setup.run_with(&["sign", "-"], &command));
        let (head, body) = read.stdout.split_once("\r\n\r\n").expect(&read.stderr);
        assert_eq!((head.lines().next().unwrap(), body), (&*sent.line, &*sent.text()), "{command}");

        let comparable = |lines: Vec<String>| {
            let others =
                ["host", "via", "content-length", "transfer", "accept: */", "user-agent: c"];
            let mut lines: Vec<_> = lines.iter().map(|line| line.trim().to_owned()).collect();
            lines.retain(|line| !others.iter().any(|other| line.starts_with(other)));
            lines.sort();
            lines
        };
        let theirs = sent.headers.iter().map(|(name, v)| format!("{}: {v}", name.to_lowercase()));
        let ours = head.lines().skip(1).map(String::from);
        assert_eq!(comparable(ours.collect()), comparable(theirs.collect()), "{command}");
    }
}

#[test]
fn nothing_is_run_expanded_or_opened_and_no_error_quotes_a_value() {
    let setup = open("http://127.0.0.1:9").file("hush", "a");
    for (command, words) in [
        ("curl localhost -d @hush", "no file is read"),
        ("curl localhost --data-urlencode a@hush", "no file is read"),
        ("curl localhost --data-binary @-", "no file is read"),
        ("curl localhost -H @hush", "no file is read"),
        ("curl localhost -b hush", "no file is read"),
        ("curl -K hush", "no file is read"),
        ("curl localhost -F a=hush", "boundary"),
        ("curl localhost -H \"A: $hush\"", "variables are not expanded"),
        ("curl ^\"localhost^\" -H \"A: %hush%\"", "variables are not expanded"),
        ("curl localhost -d \"$(touch ran)\"", "are not run"),
        ("curl localhost -d `touch ran`", "are not run"),
        ("curl localhost -d \"$(printf \"$(printf hush)\")\"", "are not run"),
        ("cat hush | curl localhost -d @-", "only `printf"),
        ("curl localhost; touch ran", "only one curl command"),
        ("curl localhost?a&hush", "in quotes"),
        ("curl localhost\n -H 'A: hush'", "end each line"),
        ("curl localhost -d 'hush", "not closed"),
        ("curl localhost --aws-sigv4 hush", "--aws-sigv4 is not read"),
        ("curl localhost --user=a:hush", "after a space"),
        ("curl localhost --A\x1bhush", "not one of curl's options"),
        ("curl localhost -H hush", "`Name: value`"),
        ("curl localhost -H $'A: b\\n\\nhush'", "`Name: value`"),
        ("curl localhost hush", "second URL"),
        ("curl localhost -H", "needs a value"),
        ("curl -s", "no URL"),
        ("curl localhost \\\r -s\r", "lone CR"),
        ("curl ftp://a:hush@localhost", "not a valid http"),
        ("curl localhost -H 'Content-Length: 9' -d hush", "has 4 bytes"),
        (&format!("curl{}", " -s".repeat(5000)), "too many words"),
    ] {
        assert!(!unusable(&setup, &["sign"], command, words).contains("hush"), "{command}");
    }
    assert!(!setup.path("ran").exists());
}

#[test]
fn the_url_is_what_the_sender_called() {
    let (mut settings, request) = example("twilio");
    let origin = settings.remove("public_url").unwrap();
    let headers = request.headers.iter().map(|(name, value)| format!(" -H '{name}: {value}'"));
    let (origin, headers) = (origin.as_str().unwrap(), headers.collect::<String>());
    let command = format!("curl '{origin}{}'{headers} -d '{}'", request.target(), request.text());
    let setup = Setup::new(&config(&inline(&settings)));
    let report = verify(&setup, &command);
    assert_eq!(report["verdict"], "accepted");
    assert!(report["notes"].to_string().contains("judged as https"), "{report:#}");
    assert_eq!(verify(&setup, command.replacen("https:", "http:", 1))["verdict"], "refused");
}

#[test]
fn a_public_path_is_stripped_and_only_a_collectors_path_is_replaced() {
    let settings = route("github", SECRET) + "public_url = 'https://a.test/outer'";
    let setup = Setup::new(&config(&settings).replace("/*", "/hook"));
    for (url, verdict) in [
        ("https://a.test/outer/hook", "accepted"),
        ("https://a.test/other/hook", "refused"),
        ("https://webhook.site/0a1b?", "accepted"),
    ] {
        let command = format!(
            "curl -X 'POST' '{url}' -H 'connection: close' -H 'content-length: 2' \
             -H 'x-hub-signature-256: {}' -d $'{{}}'",
            hub_signature("{}")
        );
        assert_eq!(verify(&setup, command)["verdict"], verdict, "{url}");
    }
}

#[test]
fn sign_takes_a_call_to_the_listener_or_to_the_vendor() {
    let route = |name: &str, port: u16| {
        format!(
            "[[outbound.route]]\npath = '/{name}/*'\nstrip_prefix = '/{name}'\n\
             upstream = 'http://vendor.test:{port}/v1'\nscheme = 'hmac'\nsecret = '{SECRET}'\n"
        )
    };
    let setup = Setup::new(&[route("pay", 80), route("a", 81), route("b", 81)].concat());
    let sign = |url| setup.run_with(&["sign", "-"], format!("curl '{url}' -d a=1")).stdout;
    let signed = sign("localhost:8081/pay/orders?b=2");
    assert!(
        signed.starts_with("POST /v1/orders?b=2 ") && signed.contains("x-signature"),
        "{signed}"
    );
    assert_eq!(sign("http://vendor.test/v1/orders?b=2"), signed);
    assert_eq!(sign("http://vendor.test/pay/orders?b=2"), signed);
    unusable(&setup, &["sign"], "curl http://other.test/pay/orders", "no_route");
    unusable(&setup, &["sign"], "curl http://vendor.test:81/v1/orders", "several routes");
}
