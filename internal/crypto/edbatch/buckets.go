package edbatch

import "filippo.io/edwards25519"

// manyPoints is where buckets become faster than edwards25519's tables.
const manyPoints = 400

// sumOfMultiples returns Σ [scalars[i]]points[i], in variable time.
//
// Many points go by Pippenger's bucket method. The scalars are written in base
// 256. For each place, from the highest down, every point is added to the bucket
// of its digit, so that only the buckets need multiplying.
func sumOfMultiples(scalars []*edwards25519.Scalar, points []*edwards25519.Point) *edwards25519.Point {
	total := edwards25519.NewIdentityPoint()
	if len(points) < manyPoints {
		return total.VarTimeMultiScalarMult(scalars, points)
	}
	digits := make([][32]int8, len(scalars))
	for i, s := range scalars {
		digits[i] = signedDigits(s)
	}
	zero := edwards25519.NewIdentityPoint()
	var buckets [129]edwards25519.Point // by a digit's magnitude
	for place := 31; place >= 0; place-- {
		for range 8 {
			total.Double(total)
		}
		for i := range buckets {
			buckets[i].Set(zero)
		}
		for i, p := range points {
			switch d := int(digits[i][place]); {
			case d > 0:
				buckets[d].Add(&buckets[d], p)
			case d < 0:
				buckets[-d].Subtract(&buckets[-d], p)
			}
		}
		// Bucket d is in d of the running sums.
		running := edwards25519.NewIdentityPoint()
		for d := len(buckets) - 1; d > 0; d-- {
			total.Add(total, running.Add(running, &buckets[d]))
		}
	}
	return total
}

// signedDigits writes s in base 256 with digits from -128 to 127, the lowest
// first. A scalar is under 2^253, so nothing is carried out of the last.
func signedDigits(s *edwards25519.Scalar) (digits [32]int8) {
	carry := 0
	for i, b := range s.Bytes() {
		d := int(b) + carry
		carry = (d + 128) >> 8
		digits[i] = int8(d - carry<<8)
	}
	return digits
}
