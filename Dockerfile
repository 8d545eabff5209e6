FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/choki \
    && /opt/choki/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[postgres]"

FROM python:3.11-slim
COPY --from=build /opt/choki /opt/choki
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 10001 choki && install -d -o choki -g choki -m 700 /data
ENV PATH=/opt/choki/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    CHOKI_DATA_DIR=/data \
    CHOKI_CACHE_DIR=/data/cache
USER 10001
WORKDIR /home/choki
EXPOSE 8000
CMD ["choki", "serve", "--host", "0.0.0.0", "--port", "8000"]
