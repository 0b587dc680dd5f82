# One image for the head and the workers. docker-compose.yml gives each its command.
# The base needs useradd, and python3 (3.11 or later) with its venv module.
ARG BASE=python:3.11-slim
FROM ${BASE}

ENV PATH=/opt/abmfit/bin:$PATH
COPY . /src
RUN python3 -m venv /opt/abmfit \
    && pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -rf /src \
    && useradd --create-home --uid 1000 abmfit \
    && install -d -o abmfit -g abmfit /results

ENV ABMFIT_RESULTS=/results
USER abmfit
WORKDIR /home/abmfit
CMD ["abmfit", "--help"]
