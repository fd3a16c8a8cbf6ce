//! A refusal in the shape of AWS's own errors, the only one that its clients can show.

use http::{HeaderName, HeaderValue, StatusCode, header::CONTENT_TYPE};

use crate::{
    refusal::{Reason, Refusal},
    scheme::Reply,
};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-amz-request-id");
const ERROR_TYPE: HeaderName = HeaderName::from_static("x-amzn-errortype");

pub(super) fn for_s3(refusal: &Refusal, request_id: &str) -> Reply {
    reply(refusal, request_id, "")
}

/// S3's shape, with the error said again where other clients look for it: one level down for the
/// query APIs, such as STS, and in a header for those that speak JSON.
pub(super) fn for_any_service(refusal: &Refusal, request_id: &str) -> Reply {
    let mut reply = reply(refusal, request_id, &format!("<Error>{}</Error>", fields(refusal)));
    reply.headers_mut().insert(ERROR_TYPE, HeaderValue::from_static(code(refusal.reason)));
    reply
}

fn reply(refusal: &Refusal, request_id: &str, more: &str) -> Reply {
    let (fields, reason) = (fields(refusal), refusal.reason.code());
    let body = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Error>{fields}<Reason>{reason}</Reason>\
         <RequestId>{request_id}</RequestId>{more}</Error>"
    );
    let mut reply = Reply::new(body.into());
    *reply.status_mut() = refusal.reason.status();
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
    reply.headers_mut().extend(request_id.try_into().map(|id| (REQUEST_ID, id)));
    reply
}

fn fields(refusal: &Refusal) -> String {
    let (code, reason) = (code(refusal.reason), refusal.reason.code());
    let message = refusal.message.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("<Code>{code}</Code><Message>{reason}: {message}</Message>")
}

/// S3's nearest code. SDKs choose by it whether to retry, and whether to correct their clock.
fn code(reason: Reason) -> &'static str {
    match reason {
        Reason::SignatureMismatch => "SignatureDoesNotMatch",
        Reason::UnknownKey => "InvalidAccessKeyId",
        Reason::StaleTimestamp | Reason::FutureTimestamp => "RequestTimeTooSkewed",
        Reason::MalformedSignature | Reason::MalformedField => "AuthorizationHeaderMalformed",
        Reason::BodyTooLarge => "EntityTooLarge",
        _ => match reason.status() {
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => "AccessDenied",
            StatusCode::METHOD_NOT_ALLOWED => "MethodNotAllowed",
            StatusCode::REQUEST_TIMEOUT => "RequestTimeout",
            status if status.is_server_error() => "ServiceUnavailable",
            _ => "InvalidRequest",
        },
    }
}
