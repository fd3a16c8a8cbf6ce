//! The request files of `verify` and `sign`, in every format. What is read must survive being written
//! and read again, and a raw request must not be taken for another format.

use std::sync::LazyLock;

use bytes::Bytes;
use http::{
    Request,
    header::{CONTENT_LENGTH, TRANSFER_ENCODING},
};

use crate::{
    cli::request_file::{load, parse, write},
    config::Config,
    document::{Node, Problems},
};

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let text = "threads = 1\n[inbound]\nupstream = 'http://127.0.0.1:1'\n\
        public_url = 'https://a/p'\nroute = [{ path = '/hook', scheme = 'github', secret = 'secret' }]\n\
        [outbound]\nupstream = 'http://127.0.0.1:1/v1'\n\
        route = [{ path = '/x/*', strip_prefix = '/x', scheme = 'none' }]";
    Config::from_document(&Node::parse("gateway.toml", text, &Problems::default()).unwrap())
        .unwrap()
});

pub fn run(input: &[u8]) {
    let file = Bytes::copy_from_slice(input);
    let raw = parse(file.clone()).ok();
    for listener in CONFIG.listeners() {
        let loaded = load(file.clone(), &CONFIG, listener, None).map(|loaded| loaded.request);
        if let Some(raw) = &raw {
            assert_eq!(write(loaded.as_ref().unwrap()), write(raw));
        }
        match loaded {
            Ok(request) => read_again(request),
            Err(why) => assert!(!why.contains(|c: char| c.is_control() && c != '\n'), "{why:?}"),
        }
    }
}

fn read_again(mut request: Request<Bytes>) {
    let length = request.body().len();
    request.headers_mut().remove(TRANSFER_ENCODING);
    request.headers_mut().insert(CONTENT_LENGTH, length.into());
    // The added header may be one too many.
    if let Ok(again) = parse(write(&request).into()) {
        assert_eq!((again.method(), again.body()), (request.method(), request.body()));
        assert_eq!(again.headers(), request.headers());
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "GET /a?b=c HTTP/1.0\nHost: a\n\n",
        "# countersign capture\n# time: 2026-01-01T00:00:00Z\n# peer: ::1\n# tls: true\n\
         # masked: header a\n# body: missing\nGET / HTTP/1.1\n\n",
        "\u{feff}\n# a comment\nGET / HTTP/2 \nHost: a",
        "POST http://a/ HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}\n",
        "PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;x=y\r\n{}\r\n0\r\nA: b\r\n\r\n",
        "$ curl -sSX PUT 'https://u:p@a/p/./hook?a=\\[' \\\n -H 'A;' -b a=b -d $'\\u00e9\\n' | jq",
        r#"printf '\055\n' | curl -H "$(printf 'a: \303')" --data-binary @- http://127.0.0.1:1/v1/a"#,
        "curl -G a/hook --data-urlencode 'a=b c' --json {} -u a:b -A Mozilla/5",
        "curl ^\"https://a/^%^41^\" ^\n -H \"a: \\\"\" --data-raw ^\"^{^\\^\"^\n\n^}^\"",
        r#"{"log":{"entries":[{"startedDateTime":"2026-01-01T00:00:00Z","request":{"method":"POST",
            "url":"https://a/hook","headers":[{"name":":path","value":"/"}],
            "postData":{"text":"e30=","encoding":"base64"}}},{"request":{"method":"POST",
            "url":"http://b/","postData":{"mimeType":"application/x-www-form-urlencoded",
            "params":[{"name":"a","value":"b"}]}}}]}}"#,
        "Headers\nRequest URL: https://a/hook\nRequest method: POST\nA: b\nPayload\n{\n}",
        "X-Hub-Signature-256: sha256=00\n\npayload=%7B%7D",
    ];
    seeds.map(Vec::from).into()
}
