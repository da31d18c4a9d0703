-- What must hold for cmsgpack and struct. Any input may be refused, so only assert is a finding.

local MAX_PACKED_DEPTH = 16

-- Gives what pcall gives as a list without the status, or nil if the call failed.
local function results(succeeded, ...)
    return succeeded and {count = select('#', ...), ...} or nil
end

-- Whether it survives packing, and can be compared afterwards.
local function is_plain(value, depth)
    if type(value) ~= 'table' then return true end
    for key, element in pairs(value) do
        if type(key) == 'table' or not is_plain(element, depth + 1) then return false end
    end
    return depth < MAX_PACKED_DEPTH
end

local function is_same(one, other)
    if type(one) ~= 'table' or type(other) ~= 'table' then
        return one == other or (one ~= one and other ~= other)
    end
    for key, element in pairs(one) do
        if not is_same(element, other[key]) then return false end
    end
    for key in pairs(other) do
        if one[key] == nil then return false end
    end
    return true
end

local function check_msgpack(data, number)
    pcall(cmsgpack.unpack_limit, data, number % 4, number / 4 - 1)
    local values = results(pcall(cmsgpack.unpack, data))
    if not values then return end
    local offset = 0
    for i = 1, values.count do
        local packed, alone = cmsgpack.pack(values[i]), nil
        offset, alone = cmsgpack.unpack_one(data, offset)
        if is_plain(values[i], 0) then
            assert(is_same(alone, values[i]), 'unpack_one disagrees with unpack')
            assert(is_same(cmsgpack.unpack(packed), values[i]), 'packing changes a value')
        end
    end
    assert(offset == -1 or data == '', 'unpack_one leaves bytes over')
end

local function check_struct(format, data, number)
    local arguments = results(pcall(cmsgpack.unpack, data)) or {count = 0}
    local has_packed, packed = pcall(struct.pack, format, unpack(arguments, 1, arguments.count))
    local has_size, size = pcall(struct.size, format)
    assert(not (has_packed and has_size) or #packed == size, 'pack disagrees with size')

    pcall(struct.unpack, format, data, number)
    local values = results(pcall(struct.unpack, format, data))
    if not values then return end
    assert(values[values.count] <= #data + 1, 'unpack goes past the data')
    if not has_size then return end
    assert(values[values.count] == size + 1, 'unpack disagrees with size')
    local again = {struct.unpack(format, struct.pack(format, unpack(values, 1, values.count - 1)))}
    for i, value in ipairs(values) do
        -- A larger integer has been rounded, perhaps out of its field's range.
        local is_exact = type(value) ~= 'number' or math.abs(value) < 2 ^ 53
        assert(not is_exact or is_same(again[i], value), 'packing changes a field')
    end
end

return function(format, data, number)
    if format then check_struct(format, data, number) else check_msgpack(data, number) end
end
