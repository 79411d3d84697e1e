FROM python:3.13-slim
COPY pyproject.toml hatch_build.py README.md LICENSE /source/
COPY config /source/config
COPY state_machines /source/state_machines
COPY pytest_halts /source/pytest_halts
COPY halts /source/halts
RUN pip install --no-cache-dir '/source[yahoo]' \
    && useradd --uid 10001 --create-home halts \
    && install --directory --owner halts /data
USER halts
ENV HALTS_DATA_DIR=/data
EXPOSE 8330
CMD ["halts", "serve", "--host", "0.0.0.0", "--port", "8330"]
