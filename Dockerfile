FROM python:3.11-slim

COPY pyproject.toml constraints.txt LICENSE README.md /source/
COPY rcd_dist /source/rcd_dist
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[s3]" && rm -r /source

# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 1000 --create-home rcd && install -d -o rcd -g rcd /srv/rcd/results
USER 1000:1000
WORKDIR /srv/rcd

CMD ["rcd", "--help"]
