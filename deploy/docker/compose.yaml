# One storage node. FASTDFS_IMAGE must run a storage daemon from /etc/fdfs/storage.conf, in the foreground.
# FASTDFS_CONF is the directory that holds that file, mod_fastdfs.conf and the http.conf that it includes.
# In the first two, store_path0 is /var/lib/fastdfs.
services:
  storage:
    image: ${FASTDFS_IMAGE:?name an image that runs a storage daemon}
    # Ids hold the daemon's address, so it must be one that stays, and that peers can reach.
    network_mode: host
    volumes:
      - ${FASTDFS_CONF:-/etc/fdfs}:/etc/fdfs:ro
      - store:/var/lib/fastdfs
    restart: unless-stopped

  edge:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    # It knows this node's uploads by having the daemon's addresses.
    network_mode: host
    # Not storage.conf, which leaves out the token checks of http.conf.
    command: [serve, -c, /etc/fdfs/mod_fastdfs.conf]
    environment:
      FDFS_EDGE_LISTEN: '8888'
      FDFS_EDGE_ADMIN_LISTEN: '127.0.0.1:9888'
      FDFS_EDGE_WORKERS: '2'
    volumes:
      - ${FASTDFS_CONF:-/etc/fdfs}:/etc/fdfs:ro
      - store:/var/lib/fastdfs:ro
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    ulimits:
      nofile: 65536
    # Above edge.shutdown_timeout. Docker's own 10 s would cut downloads short.
    stop_grace_period: 45s
    restart: unless-stopped

volumes:
  store:
