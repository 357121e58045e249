method: active
