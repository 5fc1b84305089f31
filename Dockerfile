ARG BASE=python:3.11-slim
FROM ${BASE}

# The user need not have an account in the image.
ENV HOME=/tmp USER=rcd
WORKDIR /srv/rcd
ENTRYPOINT ["sh", "/usr/local/bin/entrypoint"]
CMD ["rcd", "--help"]
COPY docker/entrypoint /usr/local/bin/

# The dependencies come first, so that an edit to the source does not install them again.
ARG EXTRAS="cutest s3"
ARG PACKAGES=""
COPY pyproject.toml constraints.txt docker/requirements.py /source/
RUN python /source/requirements.py ${EXTRAS} > /source/requirements.txt \
    && pip install --no-cache-dir --constraint /source/constraints.txt --requirement /source/requirements.txt ${PACKAGES}

COPY . /source/
RUN pip install --no-cache-dir --no-deps --no-build-isolation /source && rm -r /source && chown 1000:1000 /srv/rcd
