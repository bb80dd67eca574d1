"""An S3 server on loopback (moto), behind a layer that can fail the requests that a test picks."""

import contextlib
import logging
import threading

import boto3
import pytest
import s3fs
from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

BUCKET = "results"
_UNAVAILABLE = "<Error><Code>ServiceUnavailable</Code><Message>Try later</Message></Error>"


class ObjectStore:
    def __init__(self):
        self._moto = create_backend_app("s3")
        self.heal()

    def heal(self):
        self.fail(lambda number, request: False)

    def fail(self, picks, after_the_work=False):
        """Answers 503 where `picks(number, request)` holds. Requests are counted anew from 0."""
        self.requests, self._picks, self._after_the_work = [], picks, after_the_work

    @staticmethod
    def describe(request):
        """Returns the request's entry in `requests`. A listing is named by the folder it lists."""
        return f"{request.method} {request.path}{request.args.get('prefix', '')}"

    def __call__(self, environ, start_response):
        request = Request(environ)
        fails = self._picks(len(self.requests), request)
        self.requests.append(self.describe(request))
        if fails and not self._after_the_work:
            request.get_data()
        else:
            response = Response.from_app(self._moto, environ, buffered=True)
        return (Response(_UNAVAILABLE, 503) if fails else response)(environ, start_response)


def put_directly(key, data):
    """Without a request, which would take a hundred times as long."""
    s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object(BUCKET, key, data)


def files_at(url):
    """The contents of the files below `url` by their names, also without a request."""
    prefix = url.removeprefix(f"s3://{BUCKET}/") + "/"
    keys = s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_bucket(BUCKET).keys
    below = [key for key in list(keys) if key.startswith(prefix)]
    return {key.removeprefix(prefix): keys[key].value for key in below}


@contextlib.contextmanager
def serving():
    """Sets the environment, so that s3fs here and in child processes knows only this server."""
    store = ObjectStore()
    server = make_server("127.0.0.1", 0, store, threaded=True)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    environment = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{server.port}",
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": "/dev/null",
        "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
        "AWS_MAX_ATTEMPTS": "1",  # Otherwise botocore's own retries would hide the faults.
        "NO_PROXY": "127.0.0.1",
    }
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("AWS_PROFILE", raising=False)
        for name, value in environment.items():
            patch.setenv(name, value)
        store.client = boto3.client("s3")
        store.client.create_bucket(Bucket=BUCKET)
        try:
            yield store
        finally:
            s3fs.S3FileSystem.clear_instance_cache()
            server.shutdown()
