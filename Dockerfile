# Any Debian-like image with Python 3.11+ and venv will do. Add @sha256:... to pin its content too.
ARG BASE_IMAGE=python:3.12.12-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
RUN python3 -m venv /opt/weakiv \
    && PIP_CONSTRAINT=/source/constraints.txt /opt/weakiv/bin/pip install --no-cache-dir . \
    && /opt/weakiv/bin/pip uninstall --yes pip setuptools \
    && cd /opt/weakiv/lib/python*/site-packages \
    && find numpy scipy -type d -name tests -prune -exec rm -r {} + \
    && find . \( -name '*.pyi' -o -name '*.pxd' -o -name '*.a' -o -name '*.h' -o -name '*.js.map' \) -delete

FROM ${BASE_IMAGE}
COPY --from=build /opt/weakiv /opt/weakiv
ENV PATH=/opt/weakiv/bin:/usr/local/bin:/usr/bin:/bin \
    PYTHONDONTWRITEBYTECODE=1 \
    WEAKIV_HOST=0.0.0.0 \
    WEAKIV_PORT=8000
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s \
    CMD ["python3", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['WEAKIV_PORT'])); c.request('GET', '/readyz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["weakiv"]
CMD ["serve"]
